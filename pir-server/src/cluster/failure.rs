//! What a failure of the storage library comes to, in words that hold no credential.

use std::error::Error;

use crate::StoreProblem;

pub(super) fn problem(error: object_store::Error) -> StoreProblem {
    use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};

    let text = error.to_string();
    // A reply may have a credential after its error's code.
    let mut text = text.split_inclusive("</Code>").next().unwrap_or_default().to_owned();
    // Only the innermost error tells a reset from a refusal or a bad certificate.
    let chain = std::iter::successors(Some(&error as &dyn Error), |&outer| outer.source());
    let cause = chain.last().map(ToString::to_string).unwrap_or_default();
    if !error.to_string().contains(&cause) {
        text = format!("{cause}: {text}");
    }
    // So may the query of a request's URL. A bulk delete's list of names is one word, before the cause.
    let words = text.split(' ').map(|word| {
        let word = if word.contains("://") { word.split('?').next().unwrap_or(word) } else { word };
        format!("{word:.160}")
    });
    let text = format!("{:.800}", Vec::from_iter(words).join(" "));
    match error {
        NotFound { path, .. } => StoreProblem::Missing(path),
        PermissionDenied { .. } | Unauthenticated { .. } => StoreProblem::Denied(text),
        // The library has no kind for the refusal of a listing, or of a bulk delete or one of its keys.
        _ if ["AccessDenied", "403 Forbidden", "401 Unauthorized"]
            .iter()
            .any(|sign| text.contains(sign)) =>
        {
            StoreProblem::Denied(text)
        }
        _ => StoreProblem::Failed(text),
    }
}
