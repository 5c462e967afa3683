//! Tokens, TLS and browsers.

use std::io::{Read, Write};

use dmalab_daemon::proto::{self, GetStatusRequest};
use tonic::Code;

use crate::process::dmalab;
use crate::support::*;

const TOKEN: &str = "full-0123456789abcdef";
const READ_TOKEN: &str = "read-0123456789abcdef";

async fn protected() -> Lab {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let lab = Lab::with(small(), |config, folder| {
        let file = |name: &str, text: &str| {
            std::fs::write(folder.path().join(name), format!("{text}\r\n")).unwrap();
            Some(folder.path().join(name))
        };
        config.daemon.token_file = file("token", TOKEN);
        config.daemon.read_token_file = file("read-token", READ_TOKEN);
        config.daemon.tls_certificate_file = file("certificate", &identity.cert.pem());
        config.daemon.tls_key_file = file("key", &identity.signing_key.serialize_pem());
    });
    lab.await
}

#[tokio::test]
async fn each_call_needs_the_token_that_the_service_definition_names() {
    let lab = protected().await;
    let definition = include_str!("../../proto/dmalab/v1/lab.proto");
    let lines: Vec<_> = definition.lines().map(str::trim).collect();
    let calls = lines.windows(2).filter_map(|pair| {
        let name = pair[1].strip_prefix("rpc ")?.split('(').next()?;
        Some((name, pair[0].starts_with("// (read)")))
    });
    let calls: Vec<_> = calls.collect();
    assert!(calls.len() >= 24);
    for (name, is_read) in calls {
        for (token, refusal) in [
            ("", Some(Code::Unauthenticated)),
            (&TOKEN[..20], Some(Code::Unauthenticated)),
            (READ_TOKEN, (!is_read).then_some(Code::PermissionDenied)),
            (TOKEN, None),
        ] {
            let mut client = tonic::client::Grpc::new(lab.client.with_token(token));
            let path = format!("/dmalab.v1.Lab/{name}").try_into().unwrap();
            let codec = tonic_prost::ProstCodec::<(), ()>::default();
            let reply = client
                .server_streaming(tonic::Request::new(()), path, codec)
                .await;
            let code = reply.err().map(|status| status.code());
            let code = code
                .filter(|&code| [Code::Unauthenticated, Code::PermissionDenied].contains(&code));
            assert_eq!(code, refusal, "{name} with {token:?}");
        }
    }
    let status = lab
        .client
        .with_token(READ_TOKEN)
        .lab()
        .get_status(GetStatusRequest {})
        .await;
    assert!(status.unwrap().get_ref().read_only);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_speak_tls_and_no_secret_is_stored() {
    let lab = protected().await;
    let text = campaign_text(&lab.bench, "", crate::queue::BRIEF);
    std::fs::write(lab.folder.path().join("campaign.toml"), text).unwrap();
    let other = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(lab.folder.path().join("other"), other.cert.pem()).unwrap();
    for (flags, refusal) in [
        ("--token-file token", Some("daemon")),
        ("--token-file token --ca-file other", Some("--ca-file")),
        ("--ca-file certificate", Some("token is missing")),
        (
            "--ca-file certificate --token-file read-token",
            Some("may only watch"),
        ),
        ("--ca-file certificate --token-file token", None),
    ] {
        let mut command = dmalab(lab.folder.path());
        command.args([
            "submit",
            "campaign.toml",
            "--daemon",
            &lab.daemon.address().to_string(),
        ]);
        let done = command
            .args(flags.split(' '))
            .env("DMALAB_LOG", "trace")
            .output()
            .unwrap();
        let log = String::from_utf8_lossy(&done.stderr);
        assert_eq!(done.status.success(), refusal.is_none(), "{flags}");
        assert_mentions(
            log.lines()
                .rfind(|line| line.starts_with("error:"))
                .unwrap_or(""),
            refusal.as_slice(),
        );
        assert!(!log.contains("0123456789abcdef"));
    }
    let runs = lab
        .client
        .with_token(TOKEN)
        .lab()
        .list_runs(proto::ListRunsRequest::default())
        .await;
    assert_eq!(runs.unwrap().get_ref().runs.len(), 1);
    for file in std::fs::read_dir(lab.folder.path().join("store")).unwrap() {
        let bytes = std::fs::read(file.unwrap().path()).unwrap();
        assert!(!String::from_utf8_lossy(&bytes).contains("0123456789abcdef"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_web_page_cannot_post_a_call() {
    let lab = Lab::new().await;
    for headers in [
        "Content-Type: text/plain",
        "Content-Type: application/grpc\r\nOrigin: http://page.example",
    ] {
        let mut socket = std::net::TcpStream::connect(lab.daemon.address()).unwrap();
        let request = format!(
            "POST /dmalab.v1.Lab/Move HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n\
             Connection: close\r\nContent-Length: 5\r\n\r\n\0\0\0\0\0"
        );
        socket.write_all(request.as_bytes()).unwrap();
        let mut status_line = [0; 12];
        socket.read_exact(&mut status_line).unwrap();
        assert_eq!(&status_line, b"HTTP/1.1 403");
    }
    assert_eq!(lab.bench.stage_moves(), 0);
}

#[tokio::test]
async fn health_is_open_to_all_and_reflection_to_watchers() {
    use tonic_health::pb::health_check_response::ServingStatus;
    use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
    use tonic_reflection::pb::v1::ServerReflectionRequest;
    use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
    use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
    use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;

    let lab = protected().await;
    let service = "dmalab.v1.Lab".to_owned();
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::FileContainingSymbol(service.clone())),
    };
    let health = HealthClient::new(lab.client.clone())
        .check(HealthCheckRequest { service })
        .await;
    assert_eq!(health.unwrap().get_ref().status(), ServingStatus::Serving);

    let ask = async |token| {
        let mut reflection = ServerReflectionClient::new(lab.client.with_token(token));
        reflection
            .server_reflection_info(tokio_stream::iter([request.clone()]))
            .await
    };
    assert_eq!(ask("").await.unwrap_err().code(), Code::Unauthenticated);
    let reply = ask(READ_TOKEN).await.unwrap().into_inner().message().await;
    let Some(MessageResponse::FileDescriptorResponse(files)) =
        reply.unwrap().unwrap().message_response
    else {
        panic!("reflection does not know the service");
    };
    assert_mentions(
        &String::from_utf8_lossy(&files.file_descriptor_proto[0]),
        &["SubmitCampaign"],
    );
}
