// The kernel's floor: epoll, one read and one write, and no protocol.
// Arguments: echo|broadcast|hello

#define _GNU_SOURCE
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

enum { BATCH = 1024, MAX_PEERS = 20000 };

static const char HELLO[] = "HTTP/1.1 200 OK\r\ncontent-length: 13\r\n\r\nHello, world!";
static char buffer[256 * 1024];
static int peers[MAX_PEERS], peer_count;

static void watch(int epoll, int fd) {
  struct epoll_event event = {.events = EPOLLIN, .data.fd = fd};
  epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event);
}

int main(int argc, char **argv) {
  if (argc < 2) return 2;
  int broadcast = !strcmp(argv[1], "broadcast"), hello = !strcmp(argv[1], "hello"), on = 1;
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  int listener = socket(AF_INET, SOCK_STREAM, 0), epoll = epoll_create1(0);
  setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (bind(listener, (void *)&address, size) || listen(listener, 4096)) return 1;
  getsockname(listener, (void *)&address, &size);
  watch(epoll, listener);
  printf("Listening on tcp://127.0.0.1:%d\n", ntohs(address.sin_port));
  fflush(stdout);

  for (struct epoll_event ready[BATCH];;) {
    int count = epoll_wait(epoll, ready, BATCH, -1);
    for (int i = 0; i < count; i++) {
      int fd = ready[i].data.fd;
      if (fd == listener) {
        watch(epoll, fd = accept(listener, NULL, NULL));
        if (peer_count < MAX_PEERS) peers[peer_count++] = fd;
        continue;
      }
      // The sockets block, so a send is never short.
      ssize_t length = recv(fd, buffer, sizeof buffer, 0);
      if (length <= 0) close(fd);
      else if (hello) send(fd, HELLO, sizeof HELLO - 1, MSG_NOSIGNAL);
      else if (!broadcast) send(fd, buffer, length, MSG_NOSIGNAL);
      else for (int to = 0; to < peer_count; to++) send(peers[to], buffer, length, MSG_NOSIGNAL);
    }
  }
}
