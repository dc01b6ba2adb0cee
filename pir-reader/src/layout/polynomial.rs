//! Polynomials with named variables, on top of the core's decompositions.

use std::collections::HashMap;

use msvc_core::polynomial::Decomposition;
use msvc_core::{Prime, Residue, Shape, Verified};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::Usage;

const FITS: &str = "the layout's decomposition has this many variables and this shape";

/// A polynomial's part of its manifest. Its fields are those of format 1, and so may not change.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub variables: Vec<String>,
    form: Form,
}

/// A [`Decomposition`] as it is stored.
#[derive(Clone, Serialize, Deserialize)]
enum Form {
    Univariate(u64),
    Bivariate(u64, u64),
    Quadratic,
    Bounded(Vec<u64>),
}

impl Layout {
    /// `degrees` has the highest exponent of each variable.
    pub fn new(variables: Vec<String>, decomposition: &Decomposition, degrees: Vec<u64>) -> Self {
        let form = match *decomposition {
            Decomposition::Univariate { degree } => Form::Univariate(degree),
            Decomposition::Bivariate { x_degree, y_degree } => Form::Bivariate(x_degree, y_degree),
            Decomposition::Quadratic { .. } => Form::Quadratic,
            _ => Form::Bounded(degrees),
        };
        Self { variables, form }
    }

    pub fn fits(&self, shape: Shape) -> bool {
        let decomposition = self.decomposition();
        decomposition.shape() == Ok(shape) && decomposition.variables() == self.variables.len()
    }

    /// Puts named values in the order of the variables.
    pub fn point(&self, values: &[(&str, &str)]) -> Result<Point, Usage> {
        let places: HashMap<_, _> = self.variables.iter().map(String::as_str).zip(0..).collect();
        let mut coordinates = Zeroizing::new(vec![Residue::ZERO; self.variables.len()]);
        let mut is_given = vec![false; self.variables.len()];
        for &(name, value) in values {
            let name = name.trim();
            let unknown =
                || Usage::UnknownVariable { name: name.into(), known: self.variables.clone() };
            let place: usize = *places.get(name).ok_or_else(unknown)?;
            if std::mem::replace(&mut is_given[place], true) {
                return Err(Usage::RepeatedVariable(name.into()));
            }
            coordinates[place] =
                value.trim().parse().map_err(|_| Usage::NotAnInteger(name.into()))?;
        }
        match is_given.iter().position(|is_given| !is_given) {
            Some(place) => Err(Usage::MissingVariable { variable: self.variables[place].clone() }),
            None => Ok(Point { decomposition: self.decomposition(), coordinates }),
        }
    }

    pub fn decomposition(&self) -> Decomposition {
        match self.form.clone() {
            Form::Univariate(degree) => Decomposition::Univariate { degree },
            Form::Bivariate(x_degree, y_degree) => Decomposition::Bivariate { x_degree, y_degree },
            Form::Quadratic => Decomposition::Quadratic { variables: self.variables.len() },
            Form::Bounded(degrees) => Decomposition::Bounded { degrees },
        }
    }
}

/// A secret point, with a value for every variable.
pub struct Point {
    decomposition: Decomposition,
    coordinates: Zeroizing<Vec<Residue>>,
}

impl Point {
    pub fn input(&self) -> msvc_core::Input<Prime> {
        self.decomposition.input(&self.coordinates).expect(FITS)
    }

    pub fn value(&self, product: &Verified<Prime>) -> Residue {
        self.decomposition.value(&self.coordinates, product).expect(FITS)
    }
}
