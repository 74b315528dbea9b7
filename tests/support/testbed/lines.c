/* Carries IP packets over all the lines of one test bed, each between two TUN devices.
 *
 * Standard input is a packet socket. A `struct order` sets one direction of one line, and is
 * answered with a byte. The first for a direction brings the descriptors to read and to write.
 * The program ends when the socket closes.
 *
 * While packets travel it works in ticks, so that a busy bed costs no wake-up for each packet.
 */
#define _GNU_SOURCE
#include <math.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { MAX_DIRECTIONS = 1024, MTU = 1500, ETHERNET_HEADER = 14, TICK_NS = 500000 };

struct shape { double bits_per_second, queue_seconds, delay_seconds, loss, jitter_seconds; };
struct order { long long number, seed; struct shape shape; };
struct packet { struct packet *next; double arrives_at; size_t size; char bytes[]; };
struct direction {
    struct shape shape;
    int source, sink;
    unsigned short random[3];
    double busy_until, held_until;
    struct packet *oldest, *newest;
};

static struct direction directions[MAX_DIRECTIONS];
static int direction_count, poller;
static long travelling;

static double seconds(void) {
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    return clock.tv_sec + clock.tv_nsec / 1e9;
}

static void watch(int descriptor, struct direction *direction) {
    struct epoll_event wish = {.events = EPOLLIN, .data.ptr = direction};
    if (epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &wish)) exit(1);
}

static void obey(void) {
    struct order order;
    union { struct cmsghdr header; char room[CMSG_SPACE(2 * sizeof(int))]; } extra;
    struct iovec body = {&order, sizeof order};
    struct msghdr message = {
        .msg_iov = &body, .msg_iovlen = 1, .msg_control = &extra, .msg_controllen = sizeof extra};
    if (recvmsg(STDIN_FILENO, &message, 0) != sizeof order) exit(0);
    if (order.number < 0 || order.number >= MAX_DIRECTIONS) exit(1);
    struct direction *direction = &directions[order.number];
    direction->shape = order.shape;
    if (message.msg_controllen) {
        memcpy(&direction->source, CMSG_DATA(&extra.header), sizeof(int));
        memcpy(&direction->sink, CMSG_DATA(&extra.header) + sizeof(int), sizeof(int));
        memcpy(direction->random, &order.seed, sizeof direction->random);
        watch(direction->source, direction);
        direction_count = order.number + 1;
    }
    if (write(STDOUT_FILENO, "", 1) != 1) exit(0);
}

/* When a packet that enters now will arrive, or 0 if it never does. */
static double schedule(struct direction *direction, size_t size, double now) {
    const struct shape *shape = &direction->shape;
    if (direction->busy_until - now > shape->queue_seconds) return 0;
    double sending = (size + ETHERNET_HEADER) * 8 / shape->bits_per_second;
    direction->busy_until = fmax(direction->busy_until, now) + sending;
    if (erand48(direction->random) < shape->loss) return 0;
    /* Like a radio that waits for its turn, and then sends all that has gathered. */
    double ready_at = direction->busy_until + shape->delay_seconds;
    if (ready_at > direction->held_until)
        direction->held_until =
            ready_at - shape->jitter_seconds * log(1 - erand48(direction->random));
    return direction->held_until;
}

static void take(struct direction *direction, double now) {
    char bytes[MTU];
    for (ssize_t size; (size = read(direction->source, bytes, MTU)) > 0;) {
        double arrives_at = schedule(direction, size, now);
        if (!arrives_at) continue;
        struct packet *packet = malloc(sizeof *packet + size);
        if (!packet) exit(1);
        *packet = (struct packet){.arrives_at = arrives_at, .size = size};
        memcpy(packet->bytes, bytes, size);
        *(direction->oldest ? &direction->newest->next : &direction->oldest) = packet;
        direction->newest = packet;
        travelling++;
    }
}

static void deliver(struct direction *direction, double until) {
    for (struct packet *packet; (packet = direction->oldest) && packet->arrives_at <= until;) {
        (void)!write(direction->sink, packet->bytes, packet->size); /* lost if the device is down */
        direction->oldest = packet->next;
        free(packet);
        travelling--;
    }
}

int main(void) {
    /* Or a busy machine would look like jitter. Where it is refused, lines are only less exact. */
    sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1});
    poller = epoll_create1(0);
    watch(STDIN_FILENO, NULL);
    for (;;) {
        static struct epoll_event events[MAX_DIRECTIONS];
        int count = epoll_wait(poller, events, MAX_DIRECTIONS, travelling ? 0 : -1);
        double now = seconds();
        for (int i = 0; i < count; i++) {
            if (events[i].data.ptr) take(events[i].data.ptr, now);
            else obey();
        }
        nanosleep(&(struct timespec){.tv_nsec = TICK_NS}, NULL);
        double until = seconds() + TICK_NS / 2e9; /* as often early as late */
        for (int i = 0; i < direction_count; i++) deliver(&directions[i], until);
    }
}
