/* Runs firmware on simavr's ATmega2560, with a chain of 74HC595 modelled bit by bit.
 *
 * Usage: mega FIRMWARE.elf REGISTERS
 * It prints the loopback port that stands for the serial line, and serves one client. As each
 * frame starts to leave the board it prints the outputs, QA of the first register first, with z
 * for a floating one.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { MAX_BITS = 8 * 48, SPCR_ADDRESS = 0x4C, ORDER_AND_MODE_BITS = 0x2C, IDLE_CYCLES = 200000 };

static avr_t *avr;
static int bits, client, disabled = 1, latch_level, zeros_sent;
static char shift_stage[MAX_BITS], outputs[MAX_BITS];
static avr_cycle_count_t last_activity;

static void on_spi(avr_irq_t *irq, uint32_t sent, void *unused) {
    /* The model below holds for mode 0 with the most significant bit first. */
    if (avr->data[SPCR_ADDRESS] & ORDER_AND_MODE_BITS) abort();
    uint32_t returned = 0;
    for (int bit = 7; bit >= 0; bit--) {
        returned = returned << 1 | (bits ? shift_stage[bits - 1] : 1);
        memmove(shift_stage + 1, shift_stage, MAX_BITS - 1);
        shift_stage[0] = sent >> bit & 1;
    }
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_INPUT), returned);
    last_activity = avr->cycle;
}

static void on_latch(avr_irq_t *irq, uint32_t level, void *unused) {
    if (level && !latch_level) memcpy(outputs, shift_stage, MAX_BITS);
    latch_level = level;
}

static void on_disable(avr_irq_t *irq, uint32_t level, void *unused) { disabled = level; }

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused) {
    unsigned char byte = value;
    if (byte == 0 && zeros_sent++ % 2 == 0) {
        for (int bit = 0; bit < bits; bit++) putchar(disabled ? 'z' : '0' + outputs[bit]);
        putchar('\n');
        fflush(stdout);
    }
    if (write(client, &byte, 1) != 1) exit(0);
    last_activity = avr->cycle;
}

static void log_nothing(avr_t *avr, int level, const char *format, va_list arguments) {}

static void watch(uint32_t peripheral, int signal, avr_irq_notify_t handler) {
    avr_irq_register_notify(avr_io_getirq(avr, peripheral, signal), handler, NULL);
}

static int await_client(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    if (bind(listener, (void *)&address, size) || listen(listener, 1)) abort();
    getsockname(listener, (void *)&address, &size);
    printf("port %d\n", ntohs(address.sin_port));
    fflush(stdout);
    int accepted = accept(listener, NULL, NULL);
    setsockopt(accepted, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return accepted;
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    uint32_t no_flags = 0;
    avr_global_logger_set(log_nothing);
    if (count != 3 || elf_read_firmware(arguments[1], &firmware)) return 2;
    bits = 8 * atoi(arguments[2]);
    for (int bit = 0; bit < MAX_BITS; bit++) shift_stage[bit] = outputs[bit] = bit % 3 == 0;
    avr = avr_make_mcu_by_name("atmega2560");
    avr_init(avr);
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    watch(AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT, on_spi);
    watch(AVR_IOCTL_IOPORT_GETIRQ('B'), 0, on_latch);   /* pin 53 */
    watch(AVR_IOCTL_IOPORT_GETIRQ('L'), 0, on_disable); /* pin 49 */
    watch(AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT, on_uart);

    client = await_client();
    for (;;) {
        /* A byte takes 320 cycles at 500,000 baud, and simavr adds a few bit times. */
        for (avr_cycle_count_t until = avr->cycle + 800; avr->cycle < until;)
            if (avr_run(avr) == cpu_Crashed) return 3;
        struct pollfd line = {.fd = client, .events = POLLIN};
        unsigned char byte;
        if (poll(&line, 1, avr->cycle - last_activity > IDLE_CYCLES ? -1 : 0) > 0) {
            if (read(client, &byte, 1) != 1) return 0;
            avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
            last_activity = avr->cycle;
        }
    }
}
