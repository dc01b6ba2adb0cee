//! Products over real servers, against plain big integers.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use num_bigint::BigInt;
use pir_client::{Dataset, Input, MatrixOptions, Scheme, Vector, Vectors};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::rig::{RUNTIME, Rig, setting};

/// The paper's modulus, from its experiments.
pub(crate) fn q() -> BigInt {
    "82434016654300709346097073375351854135999471015108634126889281238621513052057".parse().unwrap()
}

pub(crate) fn residue(number: &BigInt) -> String {
    ((number % q() + q()) % q()).to_string()
}

pub(crate) fn random(bytes: usize, rng: &mut StdRng) -> BigInt {
    BigInt::from_signed_bytes_le(&Vec::from_iter((0..bytes).map(|_| rng.random::<u8>())))
}

fn csv(rows: &[Vec<BigInt>]) -> String {
    let line =
        |row: &Vec<BigInt>| Vec::from_iter(row.iter().map(BigInt::to_string)).join(",") + "\n";
    rows.iter().map(line).collect()
}

/// `PIR_TEST_DIMENSION=3000` runs the paper's largest size.
#[test]
fn products_are_exact_for_every_scheme_and_shape() {
    let (rig, mut rng) = (Rig::new(9), StdRng::seed_from_u64(1));
    let largest = setting("PIR_TEST_DIMENSION", 200) as usize;
    for (rows, columns) in [(1, 1), (1, 9), (9, 1), (17, 65), (130, 3), (largest, largest)] {
        for (bytes, modular) in [(8, ""), (34, "--modular")] {
            let mut numbers = |count| Vec::from_iter((0..count).map(|_| random(bytes, &mut rng)));
            let (vector, matrix) =
                (numbers(columns), Vec::from_iter((0..rows).map(|_| numbers(columns))));
            rig.write("m.csv", csv(&matrix));
            rig.write("v.csv", csv(&Vec::from_iter(vector.iter().map(|x| vec![x.clone()]))));
            let value = |row: &Vec<BigInt>| {
                let sum: BigInt = row.iter().zip(&vector).map(|(f, x)| f * x).sum();
                if modular.is_empty() { sum.to_string() } else { residue(&sum) }
            };
            let expected =
                [json!({ "labels": null, "values": Vec::from_iter(matrix.iter().map(value)) })];
            for scheme in ["three", "four", "nine"] {
                rig.run(&format!("matrix load m.csv --name m --scheme {scheme} {modular}")).ok();
                let got = rig.run("matrix apply m v.csv --json").json();
                assert_eq!(got, expected, "{rows} × {columns}, {scheme} {modular}");
            }
        }
    }
}

#[test]
fn decimals_and_labels_work_for_a_reader_and_after_a_reshare() {
    let rig = Rig::new(4);
    rig.write("m.csv", "risk;a;b;c\nflu;1,5;-2;1e-3\ngout;2,5E2;0;0,125\nnone;0;0;0\n");
    rig.write("v.csv", "c,-8\na,0.1\nb,1e1\n");
    rig.run("matrix load m.csv --name m").ok();
    rig.grant("alice");
    // 0.15 − 20 − 0.008, and 25 − 1.
    let expected = [json!({ "labels": ["flu", "gout", "none"], "values": ["-19.858", "24", "0"] })];
    assert_eq!(rig.run_as("alice", "matrix apply m v.csv --json").json(), expected);
    rig.run("reshare m").ok();
    assert_eq!(
        rig.run_as("alice", "matrix apply m v.csv").ok(),
        "flu   -19.858\ngout  24\nnone  0\n"
    );
}

#[test]
fn a_product_is_refused_just_where_it_could_wrap() {
    let rig = Rig::new(4);
    rig.write("m.csv", "600,-400\n");
    rig.run("matrix load m.csv --name m").ok();
    let largest: BigInt = q() / 2 / 1000;
    rig.write("v.csv", format!("-{largest}\n{largest}\n"));
    assert_eq!(rig.run("matrix apply m v.csv").ok(), format!("-{largest}000\n"));
    rig.write("v.csv", format!("-{0}\n{0}\n", largest + 1));
    assert!(rig.run("matrix apply m v.csv").fails(2).contains("could wrap around q"));
}

/// Spawning also shows that the library's futures can move between threads.
#[test]
fn the_library_does_the_same() {
    let rig = Rig::new(4);
    let owner = rig.owner();
    let values = RUNTIME.block_on(RUNTIME.spawn(async move {
        let matrix =
            Dataset::matrix(Input::bytes("m", &b"1,2\n3,4\n"[..]), &MatrixOptions::default())?;
        owner.load("m", matrix, Scheme::Three).await?;
        owner.reshare("m").await?;
        let reader = pir_client::Reader::new(owner.grant("alice", None).await?, Default::default());
        let product = reader.apply("m", Vector::new(["0.5", "-1"])).await?;
        assert!(owner.export("m").await.is_err() && reader.evaluate("m", &[]).await.is_err());
        assert!(owner.status().await?.disagreements.is_empty());
        owner.revoke("alice").await?;
        owner.drop_table("m").await.map(|()| product.values)
    }));
    assert_eq!(values.unwrap().unwrap(), ["-1.5", "-2.5"]);
}

#[test]
fn a_transposed_file_gives_the_same_product() {
    let rig = Rig::new(4);
    rig.write("m.csv", ",p,q\na,1,2\nb,30,40\nc,0.5,-6\n");
    rig.write("v.csv", "c,2\na,100\n");
    rig.run("matrix load m.csv --name m --transpose").ok();
    assert!(rig.run("matrix apply m v.csv").fails(2).contains("--missing-as-zero"));
    assert_eq!(rig.run("matrix apply m v.csv --missing-as-zero").ok(), "p  101\nq  188\n");
    rig.write("m.csv", "a,1,2\na,3,4\n");
    assert!(rig.run("matrix load m.csv --name m --transpose").fails(2).contains("two rows"));
}

#[test]
fn an_exported_matrix_loads_as_the_same_again() {
    let rig = Rig::new(4);
    rig.write("v.csv", "1\n-10\n");
    for (text, options, exported) in [
        ("1,2\n-3,4\n", "", "1,2\n-3,4\n"),
        (
            "risk;a;b c\n=flu;1,5;-2\n#2;0;0,125\n",
            "",
            ",a,\"b c\"\n\" =flu\",1.5,-2\n\" #2\",0,0.125\n",
        ),
        ("-1,2\n", "--modular", &format!("{},2\n", q() - 1)),
    ] {
        rig.write("m.csv", text);
        rig.run(&format!("matrix load m.csv --name m {options}")).ok();
        let (before, export) = (rig.run("matrix apply m v.csv --json").json(), rig.run("export m"));
        assert_eq!(export.ok(), exported);
        rig.write("FILE", export.ok());
        rig.run(export.stderr.split('`').nth(1).unwrap().strip_prefix("pir ").unwrap()).ok();
        assert_eq!(rig.run("matrix apply m v.csv --json").json(), before);
    }
}

#[test]
fn a_batch_goes_in_parts_and_a_bad_row_sends_nothing() {
    let (mut rig, mut rng) = (Rig::new(4), StdRng::seed_from_u64(3));
    let mut rows = |count| {
        Vec::from_iter((0..count).map(|_| Vec::from_iter((0..40).map(|_| random(14, &mut rng)))))
    };
    let (matrix, batch) = (rows(9), rows(300));
    rig.write("m.csv", csv(&matrix));
    rig.run("matrix load m.csv --name m").ok();
    let (script, requests) = (rig.nodes[0].wrap(), Arc::new(AtomicUsize::new(0)));
    let counter = requests.clone();
    script.on_answer(move |_, _| _ = counter.fetch_add(1, Relaxed));

    let reader = RUNTIME.block_on(rig.owner().reader()).unwrap();
    let products = RUNTIME.block_on(reader.apply_batch("m", Vectors::new(&batch))).unwrap();
    let dot = |row: &Vec<BigInt>, x: &Vec<BigInt>| {
        row.iter().zip(x).map(|(f, x)| f * x).sum::<BigInt>().to_string()
    };
    assert!(
        products
            .values
            .into_iter()
            .eq(batch.iter().map(|x| Vec::from_iter(matrix.iter().map(|row| dot(row, x)))))
    );
    rig.write("b.csv", csv(&batch) + "1e70" + &",1".repeat(39));
    assert!(rig.run("matrix apply m b.csv --batch").fails(2).contains("line 301"));
    assert_eq!(requests.load(Relaxed), 3);

    script.on_answer(|_, answer| *answer.last_mut().unwrap() ^= 1);
    rig.write("b.csv", csv(&batch));
    assert_eq!(rig.named_in(rig.run("matrix apply m b.csv --batch --out out.csv").fails(3)), [0]);
    assert!(!rig.path("out.csv").exists());
}

#[test]
fn a_batchs_labels_stay_text_in_a_spreadsheet_and_its_numbers_stay_numbers() {
    let rig = Rig::new(4);
    rig.write("m.csv", ",a,b\n=up,1,0\n\"do,wn\",0,-1\n");
    rig.write("b.csv", "who,b,a\n@ann,2,1.5\n");
    rig.run("matrix load m.csv --name m").ok();
    assert_eq!(rig.run("matrix apply m b.csv --batch").ok(), "who,'=up,\"do,wn\"\n'@ann,1.5,-2\n");
    let line = json!({ "label": "@ann", "labels": ["=up", "do,wn"], "values": ["1.5", "-2"] });
    assert_eq!(rig.run("matrix apply m b.csv --batch --json").json(), [line]);
}
