// Sends 64-byte WebSocket messages at a fixed rate, and prints how long their echoes took.
// It never sleeps, and times each from when it was due, so a stall counts for all that it delays.
// Arguments: port, connections, messages a second, seconds of warm-up, seconds, bare|ws

#define _GNU_SOURCE
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { PAYLOAD = 64, REPLY = 2 + PAYLOAD, BATCH = 64 };

struct peer {
  int fd, held;
  long replies;
  unsigned char input[64 * REPLY];
};

static const char HANDSHAKE[] =
    "GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";

static void fail(const char *message) {
  fprintf(stderr, "%s\n", message);
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static int compare(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static int dial(int port, int bare) {
  struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  int fd = socket(AF_INET, SOCK_STREAM, 0), on = 1;
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (connect(fd, (void *)&address, sizeof address)) fail("Cannot connect.");
  if (bare) return fd;
  char head[1024] = "";
  send(fd, HANDSHAKE, sizeof HANDSHAKE - 1, 0);
  for (size_t size = 0; !strstr(head, "\r\n\r\n"); size++) {
    if (size == sizeof head - 1 || recv(fd, head + size, 1, 0) != 1) fail("The handshake failed.");
  }
  if (strncmp(head, "HTTP/1.1 101", 12)) fail("The handshake was refused.");
  return fd;
}

static void fill(unsigned char *payload, long serial) {
  for (int at = 0; at < PAYLOAD; at += sizeof serial) memcpy(payload + at, &serial, sizeof serial);
}

static void send_message(int fd, long serial, int bare) {
  unsigned char frame[6 + PAYLOAD] = {0x82, bare ? PAYLOAD : 0x80 | PAYLOAD, 0x5a, 0xc3, 0x17, 0xe9};
  int start = bare ? 2 : 6;
  fill(frame + start, serial);
  for (int at = 0; !bare && at < PAYLOAD; at++) frame[start + at] ^= frame[2 + at % 4];
  send(fd, frame, start + PAYLOAD, MSG_NOSIGNAL);
}

int main(int argc, char **argv) {
  if (argc < 7) return 2;
  int count = atoi(argv[2]), bare = !strcmp(argv[6], "bare"), epoll = epoll_create1(0);
  double rate = atof(argv[3]);
  long skipped = rate * atof(argv[4]), total = skipped + rate * atof(argv[5]), sent = 0, done = 0;
  struct peer *peers = calloc(count, sizeof *peers);
  double *delays = calloc(total, sizeof *delays);
  for (int i = 0; i < count; i++) {
    struct epoll_event event = {.events = EPOLLIN, .data.u32 = i};
    epoll_ctl(epoll, EPOLL_CTL_ADD, peers[i].fd = dial(atoi(argv[1]), bare), &event);
  }

  for (double began = now(); done < total;) {
    if (sent < total && now() >= began + sent / rate) {
      send_message(peers[sent % count].fd, sent, bare);
      sent++;
    }
    struct epoll_event ready[BATCH];
    for (int i = 0, events = epoll_wait(epoll, ready, BATCH, 0); i < events; i++) {
      struct peer *peer = peers + ready[i].data.u32;
      ssize_t size = recv(peer->fd, peer->input + peer->held, sizeof peer->input - peer->held, 0);
      if (size <= 0) fail("The server closed a connection.");
      int at = 0;
      for (peer->held += size; at + REPLY <= peer->held; at += REPLY, done++) {
        long serial = peer->replies++ * count + ready[i].data.u32;
        unsigned char expected[REPLY] = {0x82, PAYLOAD};
        fill(expected + 2, serial);
        if (serial >= sent || memcmp(peer->input + at, expected, REPLY)) fail("A reply was wrong.");
        delays[serial] = now() - (began + serial / rate);
      }
      memmove(peer->input, peer->input + at, peer->held -= at);
    }
  }

  long samples = total - skipped;
  qsort(delays += skipped, samples, sizeof *delays, compare);
  printf("p50 %.1f p99 %.1f\n", 1e6 * delays[samples / 2], 1e6 * delays[samples * 99 / 100]);
}
