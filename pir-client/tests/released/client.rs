//! What `pir-client` released, never to be edited to follow a change.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::path::{Path, PathBuf};
use std::time::Duration;

use pir_client::{
    Credential, Dataset, Decomposition, Description, Disagreement, Error, Event, Fault, FieldKind,
    FileError, Format, Geometry, HeavyKey, HostPort, Id, Input, InputError, InputErrorKind,
    InvalidValue, KeyOptions, Kind, LinkError, Loaded, MatrixDescription, MatrixOptions,
    MatrixSummary, Options, Owner, Place, PolynomialOptions, PolynomialSummary, Problem, Product,
    ReadOptions, Reader, ReaderStatus, Reading, Record, Records, Refusal, Scheme, ServerAddress,
    ServerFault, ServerStatus, Shape, Status, Summary, TableName, TableOptions, TableStatus,
    TableSummary, Usage, Vector, Version, Warning,
};
use zeroize::Zeroizing;

use crate::{Auto, Serde, Threadsafe};

fn re_exports() {
    same! {
        Shape = msvc_core::Shape;
        Decomposition = msvc_core::polynomial::Decomposition;
        Description = pir_datasets::Description;
        InputError = pir_datasets::Error;
        InputErrorKind = pir_datasets::ErrorKind;
        Format = pir_datasets::Format;
        Input = pir_datasets::Input;
        KeyOptions = pir_datasets::KeyOptions;
        MatrixDescription = pir_datasets::MatrixDescription;
        Place = pir_datasets::Place;
        ReadOptions = pir_datasets::ReadOptions;
        Reading = pir_datasets::Reading;
        Warning = pir_datasets::Warning;
        FieldKind = pir_protocol::FieldKind;
        FileError = pir_protocol::FileError;
        Geometry = pir_protocol::Geometry;
        HostPort = pir_protocol::HostPort;
        Id = pir_protocol::Id;
        InvalidValue = pir_protocol::InvalidValue;
        LinkError = pir_protocol::LinkError;
        Problem = pir_protocol::Problem;
        Refusal = pir_protocol::Refusal;
        Scheme = pir_protocol::Scheme;
        ServerAddress = pir_protocol::ServerAddress;
        TableName = pir_protocol::TableName;
        Version = pir_protocol::Version;
    }
}

fn credentials<P: AsRef<Path>>() {
    methods! { Credential:
        read(P) -> Result<Credential, Error>;
        from_text(&str) -> Result<Credential, Error>;
        to_text(&Credential) -> Zeroizing<String>;
        write(&Credential, P) -> Result<(), Error>;
        name(&Credential) -> &str;
        id(&Credential) -> Id;
    }
    implements! { Credential: Clone, Debug, Auto; }
}

fn options<P: Into<PathBuf>, H: Fn(Event) + Send + Sync + 'static>() {
    methods! { Options:
        new() -> Options;
        timeout(Options, Duration) -> Options;
        cache(Options, P) -> Options;
        on_event(Options, H) -> Options;
    }
    variants! { Event:
        Bypassed(ServerFault),
        CacheFailed(FileError),
        PartialKey(Vec<String>),
        Waiting,
        Progress { done: u64, total: u64, .. },
    }
    implements! {
        Options: Clone, Debug, Default, Threadsafe;
        Event: Debug, Threadsafe;
    }
}

fn datasets() {
    methods! { Dataset:
        table(Input, &TableOptions) -> Result<Dataset, Error>;
        matrix(Input, &MatrixOptions) -> Result<Dataset, Error>;
        polynomial(Input, &PolynomialOptions) -> Result<Dataset, Error>;
        summary(&Dataset) -> &Summary;
        geometry(&Dataset, Scheme) -> Result<Geometry, Error>;
    }
    variants! { Kind: Table, Matrix, Polynomial }
    fields! { TableOptions { read: ReadOptions, key: KeyOptions, field: FieldKind, .. } }
    fields! { MatrixOptions { read: ReadOptions, modular: bool, .. } }
    fields! { PolynomialOptions { encoding: Option<String>, .. } }
    implements! {
        Dataset: Debug, Auto;
        Kind: Copy, Debug, Display, Eq, Serde, Auto;
        TableOptions, MatrixOptions, PolynomialOptions: Clone, Debug, Default, Auto;
    }
}

fn summaries() {
    variants! { Summary:
        Table(TableSummary),
        Matrix(MatrixSummary),
        Polynomial(PolynomialSummary),
    }
    fields! { TableSummary {
        description: Description,
        keys: u64,
        repeated_keys: u64,
        encoded_bytes: u64,
        heavy_key: Option<HeavyKey>,
        first_key: Option<String>,
        preview: Vec<Record>,
        ..
    } }
    fields! { HeavyKey { key: String, records: usize, bytes: u64, balanced_bytes: u64, .. } }
    fields! { MatrixSummary { description: MatrixDescription, decimals: Option<u16>, .. } }
    fields! { PolynomialSummary {
        variables: Vec<String>,
        terms: u64,
        decomposition: Decomposition,
        ..
    } }
    implements! {
        Summary, TableSummary, HeavyKey, MatrixSummary, PolynomialSummary: Clone, Debug, Auto;
    }
}

fn owner<P: Into<PathBuf>>() {
    methods! { Owner:
        init(P, Options) -> Result<Owner, Error>;
        open(P, Options) -> Result<Owner, Error>;
        id(&Owner) -> Id;
        servers(&Owner) -> Result<Vec<Vec<ServerAddress>>, Error>;
        readers(&Owner) -> Result<BTreeMap<String, ReaderStatus>, Error>;
        tables(&Owner) -> Result<Vec<TableName>, Error>;
        tables_to_reshare(&Owner) -> Result<Vec<TableName>, Error>;
    }
    async_methods! { Owner:
        add_servers(owner: &Owner, servers: &[ServerAddress], seat: Option<usize>)
            -> Result<Vec<usize>, Error>;
        remove_server(owner: &Owner, server: &str) -> Result<(usize, ServerAddress), Error>;
        check_servers(owner: &Owner, scheme: Scheme) -> Result<(), Error>;
        load(owner: &Owner, name: &str, dataset: Dataset, scheme: Scheme) -> Result<Loaded, Error>;
        reshare(owner: &Owner, name: &str) -> Result<Loaded, Error>;
        drop_table(owner: &Owner, name: &str) -> Result<(), Error>;
        export(owner: &Owner, name: &str) -> Result<Records, Error>;
        grant(owner: &Owner, name: &str, tables: Option<&[&str]>) -> Result<Credential, Error>;
        grant_to_file(owner: &Owner, name: &str, tables: Option<&[&str]>, path: &Path)
            -> Result<(), Error>;
        revoke(owner: &Owner, name: &str) -> Result<(), Error>;
        status(owner: &Owner) -> Result<Status, Error>;
        table(owner: &Owner, name: &str) -> Result<Option<TableStatus>, Error>;
        reader(owner: &Owner) -> Result<Reader, Error>;
        close(owner: Owner) -> ();
    }
    fields! { Loaded { version: Version, geometry: Geometry, .. } }
    implements! {
        Owner: Clone, Debug, Threadsafe;
        Loaded: Copy, Debug, Auto;
    }
}

fn status() {
    fields! { Status {
        servers: Vec<ServerStatus>,
        tables: BTreeMap<TableName, TableStatus>,
        readers: BTreeMap<String, ReaderStatus>,
        disagreements: Vec<Disagreement>,
        ..
    } }
    fields! { ServerStatus {
        seat: usize,
        address: ServerAddress,
        fault: Option<ServerFault>,
        round_trip: Option<Duration>,
        stored_bytes: u64,
        current: BTreeMap<TableName, Version>,
        versions: BTreeMap<TableName, Vec<Version>>,
        ..
    } }
    fields! { TableStatus {
        version: Version,
        kind: Kind,
        scheme: Scheme,
        key: Option<Vec<String>>,
        ..
    } }
    fields! { ReaderStatus { id: Id, tables: Option<Vec<TableName>>, .. } }
    variants! { Disagreement:
        Lacks(ServerAddress, TableName, Version),
        Damaged(ServerAddress, TableName),
        Stray(ServerAddress, TableName),
        Ahead(ServerAddress, TableName, Version),
        Moved(TableName),
        AccessBehind(ServerAddress),
        UnknownReader(ServerAddress, Id),
    }
    implements! {
        Status, ServerStatus, TableStatus, ReaderStatus: Clone, Debug, Auto;
        Disagreement: Clone, Debug, Display, Eq, Auto;
    }
}

fn reader() {
    methods! { Reader: new(Credential, Options) -> Reader; }
    async_methods! { Reader:
        get(reader: &Reader, table: &str, key: &str) -> Result<Vec<Record>, Error>;
        get_many(reader: &Reader, table: &str, keys: &[impl AsRef<str> + Sync])
            -> Result<Vec<Vec<Record>>, Error>;
        apply(reader: &Reader, matrix: &str, vector: Vector) -> Result<Product, Error>;
        evaluate(reader: &Reader, name: &str, point: &[(&str, &str)]) -> Result<String, Error>;
        close(reader: Reader) -> ();
    }
    implements! { Reader: Clone, Debug, Threadsafe; }
}

fn records<'a>(records: &'a Records) -> impl Iterator<Item = Record> + Auto {
    methods! { Record:
        row(&Record) -> u64;
        get(&'a Record, &str) -> Option<Cow<'a, str>>;
        fields(&Record) -> Vec<(Cow<'_, str>, Cow<'_, str>)>;
        to_json(&Record) -> String;
    }
    implements! {
        Record: Clone, Debug, Eq, Auto;
        Records: Debug, Auto;
    }
    Records::iter(records)
}

fn vectors<I: IntoIterator<Item: Display>>() {
    methods! { Vector:
        new(I) -> Vector;
        from_file(Input, ReadOptions) -> Vector;
    }
    fields! { Product { labels: Option<Vec<String>>, values: Vec<String>, .. } }
    implements! {
        Vector: Debug, Send, Unpin;
        Product: Clone, Debug, Eq, Auto;
    }
}

fn errors() {
    variants! { Error:
        Usage(Usage),
        Input(InputError),
        File(FileError),
        Lied(Vec<ServerFault>),
        Unavailable(Vec<ServerFault>),
        Unfinished(Vec<ServerFault>),
    }
    methods! { Error: faults(&Error) -> &[ServerFault]; }
    variants! { Fault:
        WrongAnswer,
        WrongShare,
        WrongManifest,
        Replay { offered: Version, known: Version, .. },
        NewerManifest,
        Refused(Refusal),
        Link(LinkError),
    }
    methods! { Fault: is_lie(Fault) -> bool; }
    fields! { ServerFault { server: ServerAddress, fault: Fault, .. } }
    variants! { Usage:
        NoOwner(PathBuf),
        HomeLocked(PathBuf),
        BadName(String),
        NoSuchTable(TableName),
        WrongKind { name: TableName, found: Kind, .. },
        Changed(TableName),
        LoadLost(TableName),
        CredentialAsPath,
        NoServers,
        EmptySeat { scheme: Scheme, seat: usize, .. },
        RepeatedServer(ServerAddress),
        AddressTaken(ServerAddress),
        NotAnAddress(ServerAddress),
        NoSeat,
        NoSuchServer(String),
        NoSuchReader(String),
        TooManyGrants,
        WouldOverwrite(PathBuf),
        KeyTooHeavy { file: String, line: u64, key: String, .. },
        TableTooLarge { file: String, line: u64, .. },
        TooLarge(InvalidValue),
        ManifestTooLarge,
        NotWhole { file: String, place: Place, .. },
        TooManyDigits { file: String, place: Place, .. },
        CouldWrap { file: String, .. },
        DividesByZero { file: String, place: Place, .. },
        PolynomialTooLarge { file: String, place: Place, .. },
        UnknownVariable { name: String, known: Vec<String>, .. },
        MissingVariable { variable: String, .. },
        RepeatedVariable(String),
        NotAnInteger(String),
    }
    implements! {
        Error: std::error::Error, Threadsafe;
        Error: From<Usage>, From<InputError>, From<FileError>, From<ServerFault>;
        Fault: Copy, Eq, std::error::Error, From<Refusal>, From<LinkError>, Auto;
        ServerFault: Clone, Debug, Display, Eq, Auto;
        Usage: std::error::Error, Auto;
    }
}
