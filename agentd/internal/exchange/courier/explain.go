package courier

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/transport"
)

// explain adds to a peer's refusal that the clocks differ, if its answer's date
// shows that and its words do not.
func (c *Courier) explain(answer *wire.Inbound, err error) error {
	refusal, refused := errors.AsType[refusedError](err)
	if !refused || answer.Outer.Message.Created == 0 || strings.Contains(refusal.Detail, "the sender's clock") {
		return err
	}
	if ahead := c.DB.Now().Sub(answer.Outer.Message.Created.Time()); ahead.Abs() > c.Skew {
		refusal.Detail += " (" + c.ClocksDiffer(ahead) + ")"
	}
	return err
}

// notItsAddressee reports whether a reply is a node's word that the message was for another DID.
func notItsAddressee(reply transport.Reply) bool {
	text := string(reply.Body)
	return reply.Status == http.StatusBadRequest &&
		(strings.Contains(text, didcomm.ErrNoKey.Error()) || strings.Contains(text, wire.NotAddressed))
}

// whyClosed looks for the reason that a peer's websocket keeps closing. A node that cannot
// read a frame says little or nothing there, and more over HTTP at the same address.
func (c *Courier) whyClosed(url string, peer peers.Peer, closed error) error {
	ctx, cancel := context.WithTimeout(c.ctx, 5*time.Second)
	defer cancel()
	frame, err := c.pureAck(ctx, peer, nil)
	if err == nil {
		_, err = c.post(ctx, "http"+strings.TrimPrefix(url, "ws"), parcel{Frame: frame, peer: peer})
	}
	if status, ok := errors.AsType[statusError](err); ok && status.otherDID {
		return status
	}
	return closed
}

// explain adds what the other end said on closing l, which may be nil, to the error of a frame sent there.
func (l *link) explain(err error) error {
	if l == nil || l.Farewell() == "" || errors.As(err, new(statusError)) {
		return err
	}
	return fmt.Errorf("%w: %s", errLinkClosed, l.Farewell())
}
