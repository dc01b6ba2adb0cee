//! Errors as the exceptions of `pir_client._errors`, which follow the command's exit codes.

use std::fmt::Display;
use std::str::FromStr;

use pir_client::{Error, Refusal, ServerFault};
use pyo3::prelude::*;

pyo3::import_exception!(pir_client._errors, UsageError);
pyo3::import_exception!(pir_client._errors, VerificationError);
pyo3::import_exception!(pir_client._errors, UnavailableError);
pyo3::import_exception!(pir_client._errors, UnfinishedError);
pyo3::import_exception!(pir_client._errors, QuotaError);

pub(crate) fn raise(error: Error) -> PyErr {
    let servers = error.faults().iter().map(|one| {
        (one.server.id.to_string(), one.server.at.to_string(), one.fault.is_lie(), one.to_string())
    });
    let arguments = (error.to_string(), Vec::from_iter(servers));
    match error {
        Error::Lied(_) => VerificationError::new_err(arguments),
        Error::Unavailable(ref faults)
            if let Some(Refusal::OverQuota { until, .. }) = ServerFault::over_quota(faults) =>
        {
            QuotaError::new_err((arguments.0, arguments.1, until))
        }
        Error::Unavailable(_) => UnavailableError::new_err(arguments),
        Error::Unfinished(_) => UnfinishedError::new_err(arguments),
        _ => UsageError::new_err(arguments),
    }
}

pub(crate) fn usage(cause: impl Display) -> PyErr {
    UsageError::new_err(cause.to_string())
}

pub(crate) fn parse<T: FromStr<Err: Display>>(text: &str) -> PyResult<T> {
    text.parse().map_err(usage)
}
