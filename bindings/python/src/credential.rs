//! A credential as a Python object, which shows its secret only when asked to.

use std::path::PathBuf;

use pyo3::prelude::*;

use crate::error::raise;

/// All that a reader needs. Keep it secret, unless it is the public one.
#[pyclass(frozen, module = "pir_client")]
pub(crate) struct Credential(pub(crate) pir_client::Credential);

#[pymethods]
impl Credential {
    /// Reads the file that `pir grant` or `pir invite` wrote.
    #[staticmethod]
    fn read(path: PathBuf) -> PyResult<Self> {
        pir_client::Credential::read(path).map(Self).map_err(raise)
    }

    /// Reads the text of such a file, as a secrets manager might hold it.
    #[staticmethod]
    fn from_text(text: &str) -> PyResult<Self> {
        pir_client::Credential::from_text(text).map(Self).map_err(raise)
    }

    /// The text of its file.
    fn to_text(&self) -> String {
        self.0.to_text().to_string()
    }

    /// Writes its file, which only this user can read unless it is the public one.
    fn write(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.write(path)).map_err(raise)
    }

    /// The name that the owner gave the reader.
    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    /// The reader's public key, as servers see it.
    #[getter]
    fn id(&self) -> String {
        self.0.id().to_string()
    }

    fn __repr__(&self) -> String {
        format!("<Credential of {}>", self.0.name())
    }
}
