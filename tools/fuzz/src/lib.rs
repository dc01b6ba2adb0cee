//! The set-ups and the checks that several fuzz targets share.

pub mod checks;
pub mod files;
pub mod servers;
