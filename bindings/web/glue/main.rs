//! `glue FILE.wasm FOLDER` writes the module and the JavaScript that calls it.

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [input, folder] = &Vec::from_iter(std::env::args_os().skip(1))[..] else {
        return Err("usage: glue FILE.wasm FOLDER".into());
    };
    let mut bindgen = Bindgen::new();
    bindgen.input_path(input).web(true)?.typescript(true).omit_default_module_path(false);
    Ok(bindgen.remove_name_section(true).remove_producers_section(true).generate(folder)?)
}
