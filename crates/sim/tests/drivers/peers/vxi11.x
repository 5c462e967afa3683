/* The part of VXI-11's core channel that dmalab uses, for rpcgen. */

struct link_request { int client; bool lock; unsigned lock_timeout; string device<>; };
struct link_reply { int error; int link; unsigned short abort_port; unsigned max_receive; };
struct write_request { int link; unsigned io_timeout; unsigned lock_timeout; int flags; opaque data<>; };
struct write_reply { int error; unsigned size; };
struct read_request {
    int link; unsigned size; unsigned io_timeout; unsigned lock_timeout; int flags; char terminator;
};
struct read_reply { int error; int reason; opaque data<>; };
struct clear_request { int link; int flags; unsigned lock_timeout; unsigned io_timeout; };

program CORE {
    version CORE_VERSION {
        link_reply create_link(link_request) = 10;
        write_reply device_write(write_request) = 11;
        read_reply device_read(read_request) = 12;
        int device_clear(clear_request) = 15;
        int destroy_link(int) = 23;
    } = 1;
} = 0x0607AF;
