//! Uses every documented item of the first release, so that a breaking change fails to compile.
//!
//! This stands for a program that somebody else wrote: never edit it to follow a change. If it
//! stops compiling, mend the library. Compiling is the whole check, and nothing here runs.

#![allow(dead_code, reason = "the functions are only type-checked")]
#![allow(deprecated, reason = "a deprecated item still works")]
#![allow(clippy::type_complexity, reason = "signatures are spelt out as they were released")]

use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Each type has all the traits after its colon.
macro_rules! implements {
    ($($($type:ty),+: $($bound:path),+;)+) => {$({
        fn check<T: $($bound +)+>() {}
        $(check::<$type>();)+
    })+};
}

/// Both sides name one type.
macro_rules! same {
    ($($left:ty = $right:ty;)+) => {$(
        let _: *mut $left = std::ptr::null_mut::<$right>();
    )+};
}

/// Each function has this signature. A type parameter of the caller stands for an `impl Trait`.
macro_rules! functions {
    ($($name:ident $(<$generic:ty>)? ($($input:ty),*) $(-> $output:ty)?;)+) => {$(
        let _: fn($($input),*) $(-> $output)? = $name $(::<$generic>)?;
    )+};
}

/// As `functions`, for those of a type.
macro_rules! methods {
    ($type:ty: $($name:ident $(<$generic:ty>)? ($($input:ty),*) $(-> $output:ty)?;)+) => {$(
        let _: fn($($input),*) $(-> $output)? = <$type>::$name $(::<$generic>)?;
    )+};
}

/// Each method takes these arguments, and gives a `Send` future of this output.
macro_rules! async_methods {
    ($type:ty: $($name:ident($($argument:ident: $input:ty),*) -> $output:ty;)+) => {$({
        fn $name($($argument: $input),*) -> impl Future<Output = $output> + Send {
            <$type>::$name($($argument),*)
        }
    })+};
}

/// A struct or variant has these fields, and no others unless the list ends in `..`.
macro_rules! fields {
    ($($path:ident)::+ { $($field:ident: $type:ty),+ $(,)? }) => {
        let _ = |$($field: $type),+| $($path)::+ { $($field),+ };
        fields! { $($path)::+ { $($field: $type,)+ .. } }
    };
    ($($path:ident)::+ { $($field:ident: $type:ty,)+ .. }) => {
        let _ = |value| {
            #[allow(irrefutable_let_patterns, reason = "a struct always matches")]
            let $($path)::+ { $($field,)+ .. } = value else { return };
            // A reference would let a `Box<T>` pass for a `T`.
            $(let _: *const $type = &raw const $field;)+
        };
    };
}

/// An enum has at least these variants.
macro_rules! variants {
    ($enum:ident: $($name:ident $(($($tuple:tt)+))? $({ $($named:tt)+ })?),+ $(,)?) => {$(
        variants! { @ $enum $name $(($($tuple)+))? $({ $($named)+ })? }
    )+};
    (@ $enum:ident $name:ident) => {
        let _ = |value: $enum| matches!(value, $enum::$name);
    };
    (@ $enum:ident $name:ident($($type:ty),+)) => {
        let _: fn($($type),+) -> $enum = $enum::$name;
    };
    (@ $enum:ident $name:ident $fields:tt) => {
        fields! { $enum::$name $fields }
    };
}

mod client;
mod datasets;
mod msvc;
mod protocol;
mod server;

/// The auto traits that a type with an `io::Error` or a lock in it still has.
trait Threadsafe: Send + Sync + Unpin {}
impl<T: Send + Sync + Unpin> Threadsafe for T {}

/// All the auto traits.
trait Auto: Threadsafe + UnwindSafe + RefUnwindSafe {}
impl<T: Threadsafe + UnwindSafe + RefUnwindSafe> Auto for T {}

/// Both directions of `serde`.
trait Serde: Serialize + DeserializeOwned {}
impl<T: Serialize + DeserializeOwned> Serde for T {}
