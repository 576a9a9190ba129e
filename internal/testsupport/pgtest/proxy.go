package pgtest

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

// A Proxy stands between a database and its clients. It counts their round
// trips, and can put the database at a distance.
type Proxy struct {
	// URL is the database's URL, by way of the proxy.
	URL string

	delay, trips atomic.Int64
	fatal        atomic.Pointer[string]
	stop         context.CancelFunc
	running      sync.WaitGroup
}

// NewProxy starts a proxy on loopback for the database at a URL.
func NewProxy(ctx context.Context, database string) (*Proxy, error) {
	u, err := url.Parse(database)
	if err != nil || u.Port() == "" {
		return nil, errors.New("the proxy needs a database URL with a host and a port")
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	target := u.Host
	u.Host = listener.Addr().String()
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() { listener.Close() })
	p := &Proxy{URL: u.String(), stop: stop}
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(ctx, client, target) })
		}
	})
	return p, nil
}

// Delay holds up everything by at least so long, each way.
func (p *Proxy) Delay(delay time.Duration) { p.delay.Store(int64(delay)) }

// RoundTrips returns how often a client has spoken, either first or after the
// database. It makes no difference whether the client then waited for the answer.
func (p *Proxy) RoundTrips() int { return int(p.trips.Load()) }

// LoseAnswerTo lets the next request that holds text through, and cuts its connection in place of the answer.
func (p *Proxy) LoseAnswerTo(text string) { p.fatal.Store(&text) }

// Close cuts every connection.
func (p *Proxy) Close() {
	p.stop()
	p.running.Wait()
}

func (p *Proxy) serve(ctx context.Context, client net.Conn, target string) {
	defer client.Close()
	server, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	cut := func() {
		client.Close()
		server.Close()
	}
	defer context.AfterFunc(ctx, cut)()
	var asking, doomed atomic.Bool
	p.running.Go(func() {
		p.carry(client, server, cut, func([]byte) {
			asking.Store(false)
			if doomed.Load() {
				cut()
			}
		})
	})
	p.carry(server, client, cut, func(data []byte) {
		if text := p.fatal.Load(); text != nil && bytes.Contains(data, []byte(*text)) {
			doomed.Store(p.fatal.CompareAndSwap(text, nil))
		}
		if !asking.Swap(true) {
			p.trips.Add(1)
		}
	})
}

// carry copies one direction, and calls passing before each piece goes on. The
// pieces are delayed side by side, as on a long wire.
func (p *Proxy) carry(to, from net.Conn, cut func(), passing func([]byte)) {
	type piece struct {
		data []byte
		due  time.Time
	}
	wire := make(chan piece, 256)
	p.running.Go(func() {
		defer cut()
		for next := range wire {
			time.Sleep(time.Until(next.due))
			passing(next.data)
			if _, err := to.Write(next.data); err != nil {
				cut()
			}
		}
	})
	defer close(wire)
	buffer := make([]byte, 256<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		wire <- piece{bytes.Clone(buffer[:n]), time.Now().Add(time.Duration(p.delay.Load()))}
	}
}
