/* A VXI-11 gateway to a raw SCPI socket on loopback, whose RPC layer is rpcgen's and libtirpc's.
 *
 * Usage: gateway SOCKET_PORT
 * It is as awkward as the protocol allows: it takes writes in part, starts each reply with a piece
 * that has no reason, and ends it with END and "request filled" together.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "vxi11.h"

enum { LINK = 7, MAX_RECEIVE = 1024, MOST_TAKEN = 200, FLAG_END = 8, REASON_COUNT = 1, REASON_END = 4 };
enum { INVALID_LINK = 4, PARAMETER_ERROR = 5 };

void core_1(struct svc_req *, SVCXPRT *);

static FILE *to_analyser, *from_analyser;
static char reply[1 << 20];
static unsigned reply_bytes, delivered_bytes;

static void announce(const char *event) {
    puts(event);
    fflush(stdout);
}

static int check(int link, unsigned lock_timeout, unsigned io_timeout) {
    return link != LINK ? INVALID_LINK : lock_timeout != 0 || io_timeout == 0 ? PARAMETER_ERROR : 0;
}

static void fetch_reply(void) {
    reply_bytes = delivered_bytes = 0;
    reply[reply_bytes++] = getc(from_analyser);
    if (reply[0] == '#') {
        unsigned digits = (reply[reply_bytes++] = getc(from_analyser)) - '0';
        reply_bytes += fread(reply + reply_bytes, 1, digits, from_analyser);
        reply[reply_bytes] = 0;
        reply_bytes += fread(reply + reply_bytes, 1, atoi(reply + 2), from_analyser);
    }
    while ((reply[reply_bytes++] = getc(from_analyser)) != '\n') {}
}

link_reply *create_link_1_svc(link_request *request, struct svc_req *call) {
    static link_reply result = {0, LINK, 0, MAX_RECEIVE};
    result.error = strcmp(request->device, "inst0") || request->lock ? PARAMETER_ERROR : 0;
    announce("create_link");
    return &result;
}

write_reply *device_write_1_svc(write_request *request, struct svc_req *call) {
    static write_reply result;
    unsigned offered = request->data.data_len;
    int ends_message = request->data.data_val[offered - 1] == '\n';
    result.error = check(request->link, request->lock_timeout, request->io_timeout);
    if (offered > MAX_RECEIVE || ends_message != (request->flags == FLAG_END)) result.error = PARAMETER_ERROR;
    result.size = fwrite(request->data.data_val, 1, offered < MOST_TAKEN ? offered : MOST_TAKEN, to_analyser);
    fflush(to_analyser);
    return &result;
}

read_reply *device_read_1_svc(read_request *request, struct svc_req *call) {
    static read_reply result;
    int first = delivered_bytes == reply_bytes;
    if (first) fetch_reply();
    result.error = request->flags ? PARAMETER_ERROR : check(request->link, request->lock_timeout, request->io_timeout);
    result.reason = first ? 0 : REASON_END | REASON_COUNT;
    result.data.data_val = reply + delivered_bytes;
    result.data.data_len = first ? 1 : reply_bytes - delivered_bytes;
    delivered_bytes += result.data.data_len;
    return &result;
}

int *device_clear_1_svc(clear_request *request, struct svc_req *call) {
    static int error;
    error = check(request->link, request->lock_timeout, request->io_timeout);
    return &error;
}

int *destroy_link_1_svc(int *link, struct svc_req *call) {
    static int error;
    announce(*link == LINK ? "destroy_link" : "wrong link");
    return &error;
}

int main(int count, char **arguments) {
    struct sockaddr_in address = {AF_INET, htons(atoi(arguments[1])), {htonl(INADDR_LOOPBACK)}};
    int analyser = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    if (connect(analyser, (void *)&address, sizeof address)) return 2;
    setsockopt(analyser, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    to_analyser = fdopen(analyser, "w");
    from_analyser = fdopen(analyser, "r");
    if (!svc_register(svctcp_create(RPC_ANYSOCK, 0, 0), CORE, CORE_VERSION, core_1, IPPROTO_TCP)) return 3;
    announce("registered");
    svc_run();
}
