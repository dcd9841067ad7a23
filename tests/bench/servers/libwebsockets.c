/*
 * Arguments: version | hello | echo SIZE | broadcast SIZE
 *
 * As libwebsockets asks, it writes only from its writeable callbacks, and its receive buffer is as
 * large as the messages that it expects.
 */

#include <libwebsockets.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HELLO "Hello, world!"
#define MAX_WRITE (64 * 1024)

/* Stored once, however many sessions are still to send it. */
struct message {
	size_t length;
	int holders;
	unsigned char bytes[]; /* LWS_PRE of room for the frame's header, then the payload */
};

struct queued {
	struct queued *next;
	struct message *message;
};

struct session {
	lws_dll2_t member;
	struct lws *wsi;
	struct message *partial;
	struct queued *first, *last;
};

static lws_dll2_owner_t everyone;
static int broadcasting;

static void *resize(void *memory, size_t size)
{
	if (!(memory = realloc(memory, size)))
		abort();
	return memory;
}

static void enqueue(struct session *session, struct message *message)
{
	struct queued *queued = resize(NULL, sizeof *queued);

	*queued = (struct queued){ .message = message };
	message->holders++;
	if (session->first) {
		session->last->next = queued;
	} else {
		session->first = queued;
		lws_callback_on_writable(session->wsi);
	}
	session->last = queued;
}

static void dequeue(struct session *session)
{
	struct queued *queued = session->first;

	session->first = queued->next;
	if (--queued->message->holders == 0)
		free(queued->message);
	free(queued);
}

static void receive(struct session *session, const void *bytes, size_t length)
{
	size_t held = session->partial ? session->partial->length : 0;
	struct message *message = resize(session->partial, sizeof *message + LWS_PRE + held + length);

	memcpy(message->bytes + LWS_PRE + held, bytes, length);
	message->length = held + length;
	message->holders = 0;
	session->partial = lws_is_final_fragment(session->wsi) ? NULL : message;
	if (session->partial)
		return;
	if (!broadcasting)
		enqueue(session, message);
	else
		for (lws_dll2_t *at = everyone.head; at; at = at->next)
			enqueue(lws_container_of(at, struct session, member), message);
}

static int transmit(struct session *session)
{
	while (session->first) {
		struct message *message = session->first->message;

		if (lws_write(session->wsi, message->bytes + LWS_PRE, message->length, LWS_WRITE_BINARY) < 0)
			return -1;
		dequeue(session);
		if (session->first && lws_send_pipe_choked(session->wsi)) {
			lws_callback_on_writable(session->wsi);
			break;
		}
	}
	return 0;
}

static int on_websocket(struct lws *wsi, enum lws_callback_reasons reason, void *user, void *in,
			size_t length)
{
	struct session *session = user;

	switch (reason) {
	case LWS_CALLBACK_ESTABLISHED:
		session->wsi = wsi;
		lws_dll2_add_tail(&session->member, &everyone);
		return 0;
	case LWS_CALLBACK_RECEIVE:
		receive(session, in, length);
		return 0;
	case LWS_CALLBACK_SERVER_WRITEABLE:
		return transmit(session);
	case LWS_CALLBACK_CLOSED:
		lws_dll2_remove(&session->member);
		while (session->first)
			dequeue(session);
		free(session->partial);
		return 0;
	default:
		return lws_callback_http_dummy(wsi, reason, user, in, length);
	}
}

static int on_http(struct lws *wsi, enum lws_callback_reasons reason, void *user, void *in,
		   size_t length)
{
	unsigned char buffer[LWS_PRE + 512];
	unsigned char *start = buffer + LWS_PRE, *at = start, *end = buffer + sizeof buffer;
	int *body_due = user;

	switch (reason) {
	case LWS_CALLBACK_HTTP:
		if (lws_add_http_common_headers(wsi, HTTP_STATUS_OK, "text/plain", strlen(HELLO), &at, end) ||
		    lws_finalize_write_http_header(wsi, start, &at, end))
			return -1;
		*body_due = 1;
		lws_callback_on_writable(wsi);
		return 0;
	case LWS_CALLBACK_HTTP_WRITEABLE:
		if (!body_due || !*body_due)
			return 0;
		*body_due = 0;
		memcpy(start, HELLO, strlen(HELLO));
		if (lws_write(wsi, start, strlen(HELLO), LWS_WRITE_HTTP_FINAL) < 0)
			return -1;
		return lws_http_transaction_completed(wsi) ? -1 : 0;
	default:
		return lws_callback_http_dummy(wsi, reason, user, in, length);
	}
}

int main(int argc, char **argv)
{
	const char *mode = argc > 1 ? argv[1] : "version";
	int http = !strcmp(mode, "hello");
	const struct lws_protocols protocols[] = {
		{
			.name = "bench",
			.callback = http ? on_http : on_websocket,
			.per_session_data_size = http ? sizeof(int) : sizeof(struct session),
			.rx_buffer_size = argc > 2 ? atoi(argv[2]) : 0,
			.tx_packet_size = MAX_WRITE,
		},
		{ 0 },
	};
	struct lws_context_creation_info info = {
		.iface = "127.0.0.1",
		.protocols = protocols,
		.pt_serv_buf_size = MAX_WRITE,
		.options = LWS_SERVER_OPTION_DISABLE_IPV6,
		.gid = -1,
		.uid = -1,
	};
	struct lws_context *context;

	if (!strcmp(mode, "version"))
		return printf("%d.%d.%d\n", LWS_LIBRARY_VERSION_MAJOR, LWS_LIBRARY_VERSION_MINOR,
			      LWS_LIBRARY_VERSION_PATCH) < 0;
	broadcasting = !strcmp(mode, "broadcast");
	lws_set_log_level(LLL_ERR, NULL);
	if (!(context = lws_create_context(&info)))
		return 1;
	printf("Listening on http://127.0.0.1:%d\n",
	       lws_get_vhost_listen_port(lws_get_vhost_by_name(context, "default")));
	fflush(stdout);
	while (lws_service(context, 0) >= 0)
		;
	return 1;
}
