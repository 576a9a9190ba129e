// Package testpeer plays the other side of a node's wire by hand, so that
// tests can send what a real node never would.
package testpeer

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/core"
)

// Object is a JSON object that a test writes out.
type Object = map[string]any

// A Peer has a did:key and talks to one node.
type Peer struct {
	TB       testing.TB
	DID      string
	Secrets  []didcomm.Secret
	Resolver *did.Cache
	Packer   *didcomm.Packer
	Dialect  didcomm.Dialect
	Now      func() time.Time
	// Node is the node's DID, and Endpoint its HTTP address.
	Node, Endpoint string
}

// New returns a peer with a fresh key.
func New(tb testing.TB, node, endpoint string, now func() time.Time) *Peer {
	id, secrets, err := didcomm.KeySecrets([]byte(rand.Text() + rand.Text())[:32])
	testenv.OK(tb, err)
	p := &Peer{TB: tb, DID: id, Secrets: secrets, Dialect: didcomm.Standard, Now: now, Node: node, Endpoint: endpoint}
	p.Resolver = did.NewCache(did.Options{HTTP: client, LoopbackHTTP: true})
	p.Packer = didcomm.NewPacker(didcomm.Config{Resolver: p.Resolver, Secrets: func() []didcomm.Secret { return p.Secrets }, Lenient: true})
	return p
}

var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}

// Message returns a new message to the node.
func (p *Peer) Message(messageType string, body any) *didcomm.Message {
	m := testenv.Must(didcomm.NewMessage(uuid.NewString(), messageType, p.Now(), body))
	m.From, m.To = p.DID, []string{p.Node}
	return m
}

// Pack packs a message in the peer's dialect.
func (p *Peer) Pack(m *didcomm.Message) []byte {
	return testenv.Must(p.Packer.Pack(context.Background(), m, didcomm.PackOptions{Dialect: p.Dialect}))
}

// Open unpacks what the node sent.
func (p *Peer) Open(envelope []byte) *didcomm.Unpacked {
	p.TB.Helper()
	u, err := p.Packer.Unpack(context.Background(), envelope)
	testenv.OK(p.TB, err)
	testenv.Equal(p.TB, u.Authenticated(), true)
	return u
}

// A Response is the node's answer to a post.
type Response struct {
	Status int
	Header http.Header
	// Message is set if the body was an envelope, and Text if it was not.
	Message *didcomm.Message
	Dialect didcomm.Dialect
	Text    string
}

// String returns the status and whatever the body says.
func (r Response) String() string {
	if r.Message != nil {
		r.Text = r.Message.Type + " " + string(r.Message.Body)
	}
	return strconv.Itoa(r.Status) + " " + r.Text
}

// Post sends bytes to the node.
func (p *Peer) Post(envelope []byte) Response {
	p.TB.Helper()
	request := testenv.Must(http.NewRequestWithContext(context.Background(), http.MethodPost, p.Endpoint, bytes.NewReader(envelope)))
	response, err := client.Do(request)
	testenv.OK(p.TB, err)
	defer response.Body.Close()
	r, body := Response{Status: response.StatusCode, Header: response.Header}, testenv.Must(io.ReadAll(response.Body))
	if strings.HasPrefix(r.Header.Get("Content-Type"), "application/didcomm") {
		u := p.Open(body)
		r.Message, r.Dialect = u.Message, u.Dialect
	} else {
		r.Text = string(body)
	}
	return r
}

// Send packs and posts a message.
func (p *Peer) Send(m *didcomm.Message) Response {
	p.TB.Helper()
	return p.Post(p.Pack(m))
}

// Ask is Send with a return route.
func (p *Peer) Ask(m *didcomm.Message) Response {
	p.TB.Helper()
	m.ReturnRoute = "all"
	return p.Send(m)
}

// Collect takes every waiting message by Message Pickup.
func (p *Peer) Collect() []*didcomm.Message {
	p.TB.Helper()
	var messages []*didcomm.Message
	var ids []string
	for _, attachment := range p.Ask(p.Message(core.TypeDeliveryRequest, Object{"limit": 100})).Message.Attachments {
		messages, ids = append(messages, p.Open(testenv.Must(attachment.Content())).Message), append(ids, attachment.ID)
	}
	if ids != nil {
		testenv.Equal(p.TB, p.Ask(p.Message(core.TypeMessagesReceived, Object{"message_id_list": ids})).Message.Type, core.TypeStatus)
	}
	return messages
}

// Listen gives the peer an HTTP endpoint, and returns it with what arrives there.
func (p *Peer) Listen() (url string, envelopes <-chan []byte) {
	arrived := make(chan []byte, 1024)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			arrived <- body
			w.WriteHeader(http.StatusAccepted)
		}
	}))
	p.TB.Cleanup(server.Close)
	return server.URL, arrived
}

// Body decodes a message's body.
func Body[T any](m *didcomm.Message) (body T) {
	if err := json.Unmarshal(m.Body, &body); err != nil {
		panic(err)
	}
	return body
}
