//! Our VXI-11 client against rpcbind and a server built with rpcgen and libtirpc.

use std::net::TcpStream;
use std::process::Command;

use dmalab_instrument::VnaConfig;
use dmalab_sim::Protocol;

use crate::peers::{Background, FOLDER, run};
use crate::{Lab, eventually, small};

const INSIDE: &str = "DMALAB_TEST_IN_NAMESPACE";
const NAME: &str = "tirpc::our_client_measures_through_a_libtirpc_server";

/// The test runs itself again in namespaces of its own, so that port 111 and /run are private.
#[tokio::test]
#[ignore = "needs root, rpcgen, libtirpc, rpcbind and iproute2"]
async fn our_client_measures_through_a_libtirpc_server() {
    if std::env::var_os(INSIDE).is_none() {
        let script =
            "ip link set lo up && mount -t tmpfs tmpfs /run && mkdir /run/rpcbind && exec \"$@\"";
        let printed = run(Command::new("unshare")
            .args(["--net", "--mount", "sh", "-c", script, "sh"])
            .arg(std::env::current_exe().unwrap())
            .args(["--ignored", "--exact", NAME])
            .env(INSIDE, "1"));
        return assert!(printed.contains("1 passed"), "{printed}");
    }
    let folder = tempfile::tempdir().unwrap();
    let build = "cp \"$0\"/vxi11* . && rpcgen -h vxi11.x > vxi11.h && rpcgen -c vxi11.x > xdr.c && \
                 rpcgen -m vxi11.x > dispatch.c && cc -I/usr/include/tirpc *.c -ltirpc -o gateway";
    run(Command::new("sh")
        .args(["-c", build, FOLDER])
        .current_dir(&folder));

    let lab = Lab::start(small());
    let _portmapper = Background::start(Command::new("rpcbind").arg("-f"));
    eventually(|| TcpStream::connect("127.0.0.1:111").is_ok()).await;
    let socket_port = lab.bench.port(Protocol::Socket).to_string();
    let mut gateway =
        Background::start(Command::new(folder.path().join("gateway")).arg(socket_port));
    assert_eq!(gateway.line(), "registered");

    let config = VnaConfig {
        timeout_s: 20.0,
        ..VnaConfig::new("TCPIP::127.0.0.1::inst0::INSTR", 13.0)
    };
    let mut vna = config.open().await.unwrap();
    // The longer reply has 144 kB, which libtirpc sends in three fragments.
    for request in [lab.request(), lab.span(140)] {
        vna.configure(&request).await.unwrap();
        assert_eq!(vna.sweep().await.unwrap().values, lab.last_trigger().values);
    }
    vna.close().await.unwrap();
    assert_eq!(
        [gateway.line(), gateway.line()],
        ["create_link", "destroy_link"]
    );
}
