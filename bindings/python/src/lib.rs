//! The native half of `pir_client`. Each method only makes a [`Job`](job::Job) of one call into
//! the Rust library, and the Python half decides how to wait for it.

mod credential;
mod error;
mod job;
mod owner;
mod reader;
mod settings;
mod source;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        credential::Credential, job::Job, owner::Owner, reader::Reader, settings::Settings,
    };
}
