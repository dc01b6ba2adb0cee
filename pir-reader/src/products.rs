//! A reader's matrix products and polynomial values, one or many at a time.

use std::time::Duration;

use msvc_core::{Input, Prime, Verified};
use pir_protocol::internal::batch::{Batch, Form};
use pir_text::{Number, Place};

use crate::errors::usage::parse_name;
use crate::layout::numbers::Numbers;
use crate::layout::{Content, matrix};
use crate::lookup::call::{Call, Outcome};
use crate::lookup::question::Question;
use crate::{Error, Product, Products, Reader, Usage};

/// More than it takes to turn one entry of a product into text.
const ROW_TIME: Duration = Duration::from_micros(2);

/// The numbers of a vector, in the order of a matrix's columns.
pub trait Operand {
    /// What a message calls it.
    fn name(&self) -> &str;

    /// Each number, with the place that a message gives for it.
    fn numbers(&self) -> impl ExactSizeIterator<Item = (Place, Number<'_>)>;

    /// The places after the point to which each is first rounded, if any.
    fn places(&self) -> Option<u16> {
        None
    }
}

/// What the vectors or the points of a batch are for.
#[derive(Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Wanted {
    pub len: usize,
    pub labels: Option<Vec<String>>,
    pub is_modular: bool,
    /// The entries of each product.
    pub rows: usize,
}

/// Points as text, of a polynomial's variables in this order.
#[allow(missing_docs, reason = "the names say it")]
pub struct Points {
    pub variables: Vec<String>,
    pub values: Vec<Vec<String>>,
    /// The file, and each point's line in it.
    pub lines: Option<(String, Vec<u64>)>,
}

/// Is told how many products are done, and how many there are.
type Progress<'a> = &'a (dyn Fn(usize, usize) + Sync);

impl Reader {
    /// The product of a matrix and a vector, exactly. `read` is given the number of the matrix's
    /// columns and any labels of theirs, and makes the vector.
    pub async fn apply<V: Operand, E: From<Error>, R: Future<Output = Result<V, E>>>(
        &self,
        matrix: &str,
        read: impl FnOnce(usize, Option<Vec<String>>) -> R,
    ) -> Result<Product, E> {
        let one = async |Wanted { len, labels, is_modular, .. }| {
            let vector = read(len, labels).await?;
            let mut numbers = Numbers::new(vector.name(), is_modular, vector.places());
            let pushed =
                vector.numbers().try_for_each(|(place, number)| numbers.push(place, number));
            pushed.map_err(Error::from)?;
            Ok::<_, E>(vec![numbers])
        };
        let Products { labels, mut values, is_modular, largest_error, .. } =
            self.apply_all(matrix, one, &|_, _| ()).await?;
        Ok(Product { labels, values: values.remove(0), is_modular, largest_error })
    }

    /// Every vector is checked before any is sent.
    #[doc(hidden)]
    pub async fn apply_all<E: From<Error>, R: Future<Output = Result<Vec<Numbers>, E>>>(
        &self,
        matrix: &str,
        read: impl FnOnce(Wanted) -> R,
        progress: Progress<'_>,
    ) -> Result<Products, E> {
        let call =
            Call::start_fresh(&self.session, parse_name(matrix).map_err(Error::from)?).await?;
        let (_, wanted) = matrix_of(&call).ok_or_else(|| call.wrong_kind())?;
        let vectors = read(wanted.clone()).await?;
        Ok(multiply(call, &wanted, &vectors, progress).await?)
    }

    /// The value of a polynomial modulo q, in decimal. `point` gives each variable a decimal integer.
    pub async fn evaluate(
        &self,
        polynomial: &str,
        point: &[(&str, &str)],
    ) -> Result<String, Error> {
        self.evaluate_one(polynomial, point, false).await
    }

    /// With `is_exact`, the true value at a point of decimals or fractions.
    #[doc(hidden)]
    pub async fn evaluate_one(
        &self,
        polynomial: &str,
        point: &[(&str, &str)],
        is_exact: bool,
    ) -> Result<String, Error> {
        let (variables, values) =
            point.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).unzip();
        let points =
            async |_| Ok::<_, Error>(Points { variables, values: vec![values], lines: None });
        Ok(self.evaluate_all(polynomial, points, is_exact, &|_, _| ()).await?.remove(0))
    }

    /// Every point is checked before any is sent.
    #[doc(hidden)]
    pub async fn evaluate_all<E: From<Error>, R: Future<Output = Result<Points, E>>>(
        &self,
        polynomial: &str,
        read: impl FnOnce(Wanted) -> R,
        is_exact: bool,
        progress: Progress<'_>,
    ) -> Result<Vec<String>, E> {
        let call =
            Call::start_fresh(&self.session, parse_name(polynomial).map_err(Error::from)?).await?;
        let Content::Polynomial(layout) = &call.manifest.outline.content else {
            return Err(call.wrong_kind().into());
        };
        let (len, labels) = (layout.variables.len(), Some(layout.variables.clone()));
        let rows = call.manifest.outline.geometry.shape().rows;
        let points = read(Wanted { len, labels, is_modular: !is_exact, rows }).await?;
        Ok(evaluate(call, &points, is_exact, progress).await?)
    }
}

fn matrix_of(call: &Call<'_>) -> Option<(matrix::Layout, Wanted)> {
    let Content::Matrix(layout) = &call.manifest.outline.content else { return None };
    let (shape, labels) = (call.manifest.outline.geometry.shape(), layout.column_labels.clone());
    Some((
        layout.clone(),
        Wanted { len: shape.columns, labels, is_modular: layout.is_modular(), rows: shape.rows },
    ))
}

async fn multiply(
    mut call: Call<'_>,
    wanted: &Wanted,
    vectors: &[Numbers],
    progress: Progress<'_>,
) -> Result<Products, Error> {
    loop {
        let fits = |(_, now): &(_, Wanted)| {
            Wanted { rows: wanted.rows, ..now.clone() } == *wanted
                && vectors.iter().all(|one| one.len() == now.len)
        };
        let (layout, _) =
            matrix_of(&call).filter(fits).ok_or_else(|| Usage::Changed(call.table.clone()))?;
        vectors.iter().try_for_each(|vector| layout.admit(vector))?;
        let input = |vector: &Numbers| Input::from_scalars(vector.residues());
        let decode = |vector: &Numbers, product: &Verified<Prime>| layout.decode(product, vector);
        if let Some(values) = in_parts(&mut call, vectors, input, decode, progress).await? {
            call.finish();
            let (is_modular, largest_error) = (layout.is_modular(), layout.largest_error(vectors));
            return Ok(Products {
                labels: layout.row_labels,
                vector_labels: None,
                values,
                is_modular,
                largest_error,
            });
        }
    }
}

async fn evaluate(
    mut call: Call<'_>,
    given: &Points,
    is_exact: bool,
    progress: Progress<'_>,
) -> Result<Vec<String>, Error> {
    loop {
        let manifest = call.manifest.clone();
        let Content::Polynomial(layout) = &manifest.outline.content else {
            return Err(call.wrong_kind());
        };
        let point = |(index, values): (usize, &Vec<String>)| {
            let pairs = Vec::from_iter(
                given.variables.iter().map(String::as_str).zip(values.iter().map(String::as_str)),
            );
            layout.point(&pairs, is_exact).map_err(|problem| match (&given.lines, problem) {
                (None, problem) | (_, problem @ Usage::NoBound) => problem,
                (Some((file, lines)), problem) => Usage::InPoint {
                    file: file.clone(),
                    line: lines[index],
                    problem: problem.into(),
                },
            })
        };
        let points: Vec<_> =
            given.values.iter().enumerate().map(point).collect::<Result<_, _>>()?;
        let values = in_parts(
            &mut call,
            &points,
            |point| layout.input(point),
            |point, y| layout.value(point, y),
            progress,
        );
        if let Some(values) = values.await? {
            call.finish();
            return Ok(values);
        }
    }
}

/// F·x for each operand, as many at a time as a server takes. `None` means that the call has moved to
/// a newer version, on which all must be done again. Nothing is decoded while a server could time it.
async fn in_parts<X, T>(
    call: &mut Call<'_>,
    operands: &[X],
    input: impl Fn(&X) -> Input<Prime>,
    decode: impl Fn(&X, &Verified<Prime>) -> T,
    progress: Progress<'_>,
) -> Result<Option<Vec<T>>, Error> {
    let (geometry, mut all) = (call.manifest.outline.geometry, Vec::with_capacity(operands.len()));
    for part in operands.chunks(geometry.batch_queries()) {
        progress(all.len(), operands.len());
        let batch = Batch { geometry, form: Form::Plain, keys: part.len() };
        let question = Question::products(batch, part.iter().map(&input).collect());
        let Outcome { products, has_moved } = call.multiply(&[question]).await?;
        if has_moved || products.is_empty() {
            return Ok(None);
        }
        all.extend(products.into_iter().flatten());
    }
    let usual =
        ROW_TIME * u32::try_from(geometry.shape().rows * operands.len()).unwrap_or(u32::MAX);
    let decoded = async {
        operands.iter().zip(&all).map(|(operand, product)| decode(operand, product)).collect()
    };
    Ok(Some(call.session.quietly(usual, decoded).await))
}
