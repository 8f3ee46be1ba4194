//! What the daemons refuse, and that they serve on afterwards.

use std::io::{Read, Write};

use futures::stream;
use redatum::ErrorKind::{self, *};
use redatum_proto::v1::node::Kind;
use redatum_proto::v1::*;
use redatum_proto::{Access, Token, from_status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use super::{Cluster, JOB, WHOLE, fs, shares};

pub fn access(token: &str) -> Access {
    Access { token: Token::new(token).unwrap(), tls_ca: None, tls_name: None, plaintext: false }
}

fn kind<T>(result: Result<T, tonic::Status>) -> Option<ErrorKind> {
    result.err().map(|status| from_status(status).kind())
}

fn get(address: &str, path: &str, header: &str) -> String {
    let (mut socket, mut answer) = (std::net::TcpStream::connect(address).unwrap(), String::new());
    write!(socket, "GET {path} HTTP/1.1\r\nhost: {address}\r\nconnection: close\r\n{header}\r\n").unwrap();
    socket.read_to_string(&mut answer).unwrap();
    answer
}

#[tokio::test(flavor = "multi_thread")]
async fn everything_needs_the_token_and_the_protocol() {
    let cluster = Cluster::start("", &[WHOLE]);
    let (token, worker) = (cluster.token(), cluster.status()["workers"][0]["address"].as_str().unwrap().to_owned());
    let (wrong, right) = (access("wrong"), access(&token));
    assert_eq!(kind(wrong.scheduler(&cluster.address).unwrap().get_status(Empty {}).await), Some(Denied));
    assert_eq!(kind(wrong.worker(&worker).unwrap().multiply(stream::empty()).await), Some(Denied));
    for address in [&cluster.address, &worker] {
        let check = async |access: &Access, protocol: &str| {
            let mut request = tonic::Request::new(HealthCheckRequest::default());
            request.metadata_mut().insert("redatum-protocol", protocol.parse().unwrap());
            kind(HealthClient::new(access.link(address).unwrap()).check(request).await)
        };
        assert_eq!(
            [check(&wrong, "1").await, check(&right, "2").await, check(&right, "1").await],
            [Some(Denied), Some(Incompatible), None]
        );
    }
    for path in ["/", "/metrics"] {
        assert!(get(&cluster.address, path, "").starts_with("HTTP/1.1 401"));
    }
    assert!(
        get(&cluster.address, "/metrics", &format!("authorization: Bearer {token}\r\n"))
            .contains("redatum_workers 1\n")
    );

    cluster.workspace.write("other-token", "wrong");
    for command in ["status", "worker"] {
        assert_eq!(Cluster::exit_of(&mut cluster.submit(&format!("{command} --token-file other-token"))), Some(2));
    }
    cluster.assert_right(cluster.submit(&format!("{JOB} --out greens")));
    let mode =
        std::os::unix::fs::MetadataExt::mode(&fs::metadata(cluster.workspace.path(".config/redatum/token")).unwrap());
    assert_eq!(mode & 0o777, 0o600);
    assert!(["scheduler", "workers", "client"].iter().all(|name| !cluster.log(name).contains(&token)));
    assert!(!format!("{right:?} {:?} {:?}", right.link(&worker), cluster.for_library()).contains(&token));
}

#[test]
fn plain_text_stays_on_loopback() {
    let workspace = crate::workspace::Workspace::new();
    workspace.write(".config/redatum/token", "secret");
    // This is not a loopback address, and yet leads nowhere but to this machine.
    for words in [
        "scheduler --listen 0.0.0.0:0",
        "worker --scheduler 127.0.0.1:1 --listen 0.0.0.0:0",
        "status --scheduler 0.0.0.0:1",
    ] {
        workspace.refused(words, 2, &["needs TLS", "--plaintext"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_graphs_and_jobs_get_typed_errors() {
    let cluster = Cluster::start("", &[WHOLE]);
    let access = access(&cluster.token());
    let mut scheduler = access.scheduler(&cluster.address).unwrap();
    let space = |traces, samples| Some(Space { frequency: false, traces, samples });
    let node = |kind, operands: &[u32]| Node { space: space(1, 4), operands: operands.into(), kind: Some(kind) };
    let (identity, adjoint) = (|| node(Kind::Identity(Empty {}), &[]), |of: u32| node(Kind::Adjoint(Empty {}), &[of]));
    let foreign = Kernel { id: 7, frequencies: 2, sources: 1, receivers: 1, fft_length: 4, ..Kernel::default() };
    let cases = [
        (vec![], 16, Input, "empty"),
        (vec![Node::default()], 16, Input, "no kind"),
        (vec![adjoint(1), adjoint(0)], 16, Input, "no cycles"),
        ([identity()].into_iter().chain((0..100).map(adjoint)).collect(), 16, Input, "deep"),
        (vec![identity(); 5000], 16, Input, "limit is 4096"),
        (
            [identity()].into_iter().chain((0..40).map(|of| node(Kind::Sum(Empty {}), &[of, of]))).collect(),
            16,
            Input,
            "nodes",
        ),
        (vec![identity(), node(Kind::Blocks(0), &[0])], 16, Input, "no blocks"),
        (vec![node(Kind::Zero(space(1 << 24, 1 << 20).unwrap()), &[])], 16, Resources, "TB of memory"),
        (vec![node(Kind::Diagonal(Array { columns: u32::MAX, space: space(1, 4) }), &[])], 16, Resources, "of memory"),
        (
            vec![
                node(Kind::Fft(2), &[]),
                node(Kind::Kernel(foreign.clone()), &[]),
                node(Kind::Product(Empty {}), &[1, 0]),
            ],
            16,
            Input,
            "not one of",
        ),
        (vec![identity()], 15, Input, "ends before"),
        (vec![identity()], 17, Input, "more data"),
    ];
    for (graph, bytes, wanted, words) in cases {
        let mut states = scheduler
            .submit(Job { work: Some(job::Work::CallBytes(1 << 20)), ..Job::default() })
            .await
            .unwrap()
            .into_inner();
        let lease = loop {
            if let state @ JobState { attempt: 1.., .. } = states.message().await.unwrap().unwrap() {
                break state;
            }
        };
        let call = Call {
            graph,
            fields: vec![Array { columns: 1, space: space(1, 4) }],
            action: Some(call::Action::Apply(Empty {})),
        };
        let request = EvaluateRequest { attempt: lease.attempt, call: Some(call), data: vec![1; bytes].into() };
        let mut replies =
            access.worker(&lease.leader).unwrap().evaluate(stream::iter([request])).await.unwrap().into_inner();
        let error = from_status(replies.message().await.unwrap_err());
        assert!(error.kind() == wanted && error.to_string().contains(words), "{words}: {error}");
    }

    let batches = Batches { store: "store".into(), units: vec![5], total: 2, least: 1, most: 1, ..Batches::default() };
    let load = Some(job::Work::Load(Empty {}));
    let jobs = [
        (vec![], None),
        (vec![], Some(job::Work::Batches(batches))),
        (vec![Kernel::default()], load.clone()),
        (vec![foreign; 17], load),
    ];
    for (kernels, work) in jobs {
        assert_eq!(kind(scheduler.submit(Job { kernels, work, ..Job::default() }).await), Some(Input));
    }
    cluster.assert_right(cluster.submit(&format!("{JOB} --out greens")));
    assert_eq!((shares(&cluster.status()), &cluster.status()["workers_lost"]), (vec![40], &0.into()));
}
