//! Keeps other web sites out. What a token allows is for the gRPC service to decide.
//!
//! - A site that points its own name at this computer (DNS rebinding) shows in the Host header.
//!   That matters only without tokens, when the daemon is on loopback and has no other name.
//! - A site that sends a request here shows in Origin and Sec-Fetch-Site. It also cannot add the
//!   page's own header without a CORS preflight, which is never granted.
//! - The token travels in a header and never in a cookie, so a browser does not add it by itself.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use dmalab_daemon::Site;

/// The paths that give data or change something. The others hold only the empty page.
const DATA_PREFIX: &str = "/page/";
const PAGE_HEADER: &str = "x-dmalab-page";
const RESPONSE_HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-frame-options", "DENY"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub async fn guard(State(site): State<Site>, request: Request, next: Next) -> Response {
    let mut response = match check(site, &request) {
        Ok(()) => next.run(request).await,
        Err(reason) => (StatusCode::FORBIDDEN, reason).into_response(),
    };
    for (name, value) in RESPONSE_HEADERS {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

fn check(site: Site, request: &Request) -> Result<(), &'static str> {
    let headers = request.headers();
    // HTTP/2 has the host in the URI.
    let in_header = headers
        .get(header::HOST)
        .and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let Some(host) = request.uri().authority().cloned().or(in_header) else {
        return Err("the request names no host");
    };
    if !site.token_required && !is_loopback(host.host()) {
        return Err("this daemon has no token, so open it as localhost or 127.0.0.1");
    }
    if !request.uri().path().starts_with(DATA_PREFIX) {
        return Ok(());
    }
    let own_origin = format!("{}://{host}", if site.tls { "https" } else { "http" });
    let is = |name: &str, expected: &str| {
        headers
            .get(name)
            .is_none_or(|value| value.as_bytes().eq_ignore_ascii_case(expected.as_bytes()))
    };
    if headers.contains_key(PAGE_HEADER)
        && is("origin", &own_origin)
        && is("sec-fetch-site", "same-origin")
    {
        Ok(())
    } else {
        Err("only the daemon's own page may ask this: programs use gRPC")
    }
}

fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPEN: Site = Site {
        tls: false,
        token_required: false,
    };
    const GUARDED: Site = Site {
        tls: true,
        token_required: true,
    };

    fn passes(site: Site, uri: &str, headers: &[(&str, &str)]) -> bool {
        let request = headers
            .iter()
            .fold(Request::builder().uri(uri), |request, (name, value)| {
                request.header(*name, *value)
            });
        check(site, &request.body(Default::default()).unwrap()).is_ok()
    }

    #[test]
    fn without_tokens_only_loopback_names_are_served() {
        for host in [
            "localhost:8000",
            "LOCALHOST",
            "127.0.0.1:50051",
            "[::1]:50051",
        ] {
            assert!(passes(OPEN, "/", &[("host", host)]), "{host}");
        }
        for host in [
            "other.example",
            "localhost.other.example",
            "127.0.0.1.other.example:50051",
            "192.0.2.1",
            "",
        ] {
            assert!(!passes(OPEN, "/", &[("host", host)]), "{host}");
        }
        assert!(!passes(OPEN, "/", &[]));
        assert!(!passes(
            OPEN,
            "http://other.example/",
            &[("host", "localhost")]
        ));
        assert!(passes(GUARDED, "https://bench.example:50051/", &[]));
    }

    #[test]
    fn only_the_page_itself_gets_data() {
        let asks =
            |extra: &[(&str, &str)]| passes(GUARDED, "https://bench.example/page/status", extra);
        let mark = (PAGE_HEADER, "1");
        assert!(asks(&[mark]));
        assert!(asks(&[
            mark,
            ("origin", "https://bench.example"),
            ("sec-fetch-site", "same-origin")
        ]));
        assert!(!asks(&[]));
        for origin in [
            "null",
            "http://bench.example",
            "https://bench.example:8443",
            "https://other.example",
        ] {
            assert!(!asks(&[mark, ("origin", origin)]), "{origin}");
        }
        assert!(!asks(&[mark, ("sec-fetch-site", "same-site")]));
    }
}
