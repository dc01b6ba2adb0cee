fn main() {
    println!("cargo::rerun-if-changed=src/flint.c");
    cc::Build::new().file("src/flint.c").compile("peer");
    println!("cargo::rustc-link-lib=flint");
    println!("cargo::rustc-link-lib=gmp");
}
