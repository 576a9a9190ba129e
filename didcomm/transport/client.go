package transport

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/gorilla/websocket"

	"github.com/peeragent/agentd/internal/textfile"
)

const (
	defaultMaxSize = 1 << 20
	requestTimeout = 30 * time.Second
)

// A Reply answers one envelope that was posted.
type Reply struct {
	Status     int
	RetryAfter time.Duration
	// Body is an envelope if MediaType is a DIDComm one, and otherwise text.
	MediaType string
	Body      []byte
}

// ClientOptions configure a [Client].
type ClientOptions struct {
	Guard Guard
	// Roots are the authorities trusted for TLS. Nil means the system's.
	Roots *x509.CertPool
	// MaxSize bounds a reply or frame, in bytes. The default is 1 MiB.
	MaxSize int
	// Heartbeat is the time between a websocket's pings. The default is 30 seconds.
	Heartbeat time.Duration
	// Proxy, if set, tunnels the connections that the guard allows.
	Proxy *Proxy
}

// A Client sends envelopes. It speaks TLS 1.3 to everything but loopback.
type Client struct {
	options ClientOptions
	http    *http.Client
	dialer  *websocket.Dialer
	tls12   *Client // its twin, or itself if it is the twin
}

// NewClient returns a client.
func NewClient(options ClientOptions) *Client {
	options.MaxSize = cmp.Or(options.MaxSize, defaultMaxSize)
	options.Guard = options.Guard.withDefaults()
	c, twin := newClient(options), newClient(options)
	c.tls12, twin.tls12 = twin, twin
	return c
}

// WithTLS12 returns a client that also speaks TLS 1.2. The two share no connection.
func (c *Client) WithTLS12() *Client { return c.tls12 }

func newClient(options ClientOptions) *Client {
	c := &Client{options: options}
	c.http = &http.Client{
		Timeout:       requestTimeout,
		CheckRedirect: checkRedirect,
		Transport: &http.Transport{
			DialContext:            c.dialClear,
			DialTLSContext:         c.dialTLS,
			MaxIdleConns:           512,
			MaxIdleConnsPerHost:    64,
			IdleConnTimeout:        time.Minute,
			MaxResponseHeaderBytes: 32 << 10,
			DisableCompression:     true,
		},
	}
	c.dialer = &websocket.Dialer{
		NetDialContext:    c.dialClear,
		NetDialTLSContext: c.dialTLS,
		HandshakeTimeout:  10 * time.Second,
		WriteBufferSize:   writeBufferSize,
		WriteBufferPool:   &writeBuffers,
	}
	return c
}

func checkRedirect(next *http.Request, via []*http.Request) error {
	if via[0].Method != http.MethodGet && next.Response.StatusCode != http.StatusTemporaryRedirect {
		return http.ErrUseLastResponse // DIDComm allows no other, and a GET's success would pass for a delivery.
	}
	if len(via) > 5 {
		return errors.New("more than 5 redirects")
	}
	return nil
}

// HTTP returns the guarded HTTP client, for fetching what peers point to.
func (c *Client) HTTP() *http.Client { return c.http }

// Post sends one envelope. Any HTTP status is a Reply, not an error.
func (c *Client) Post(ctx context.Context, url, mediaType string, envelope []byte) (Reply, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(envelope))
	if err != nil {
		return Reply{}, err
	}
	request.Header.Set("Content-Type", mediaType)
	response, err := c.http.Do(request)
	if err != nil {
		return Reply{}, err
	}
	defer response.Body.Close()
	reply := Reply{Status: response.StatusCode, MediaType: response.Header.Get("Content-Type"), RetryAfter: retryAfter(response.Header)}
	if reply.Body, err = textfile.ReadAll(response.Body, c.options.MaxSize); err != nil {
		return Reply{}, fmt.Errorf("the reply of %s: %w", url, err)
	}
	return reply, nil
}

// retryAfter reads seconds, or a date by the server's own clock if it shows that.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second // Out of range, it is the largest.
	}
	until, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(0, until.Sub(now))
}

// Dial opens a websocket. acks tells the other end that this one answers
// "please_ack"; see [Socket.Acks].
func (c *Client) Dial(ctx context.Context, url string, acks bool) (*Socket, error) {
	conn, response, err := c.dialer.DialContext(ctx, url, upgradeHeader(acks, c.options.MaxSize))
	if err != nil {
		return nil, fmt.Errorf("websocket %s: %w", url, upgradeError(response, err))
	}
	response.Body.Close()
	return newSocket(conn, response.Header, &reader{limit: c.options.MaxSize}, c.options.Heartbeat), nil
}

// Close closes idle HTTP connections.
func (c *Client) Close() {
	c.http.CloseIdleConnections()
	c.tls12.http.CloseIdleConnections()
}
