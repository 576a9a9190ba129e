// Package invitations makes, serves and accepts out-of-band invitations.
package invitations

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

// Path is where invitations are served.
const Path = "/invite"

// goalIntroduce is the goal of a bare invitation.
const goalIntroduce = "tap.introduce"

const keyWarning = "this node's DID is a did:key, so a wallet that cannot resolve did:key, such as Identus, cannot answer; " +
	"invite such wallets from a node made with `agentd init --did peer` or `--did web`"

// keptFor is how long an expired invitation is still known by name.
const keptFor = 30 * 24 * time.Hour

const (
	table state.Temporary[record] = "invitations"
	// order lists invitations by age. Their own ids are random, because a
	// short URL is all it takes to read one.
	order state.Temporary[string] = "invitations_by_age"
)

var goals = map[string]string{
	oob.GoalConnect:  "Establish agent connection",
	oob.GoalTransfer: "Authorize a transfer",
	oob.GoalPayment:  "Pay a request",
	goalIntroduce:    "Get in touch",
}

type record struct {
	api.Invitation
	From string `json:"from"`
	// Request is signed whenever the invitation is shown, so it follows a key rotation.
	Request *didcomm.Message `json:"request,omitzero"`
}

// Confidential implements [state.Confidential].
func (record) Confidential(encoded []byte) bool { return tap.CarriesIdentity(encoded) }

// A Service keeps invitations.
type Service struct {
	*wire.Codec
	Book         Book
	Router       *threads.Router
	Connections  *connections.Receiver
	Transactions *transactions.Service
	// HTTP fetches short invitations, and MaxFetch bounds them.
	HTTP     *http.Client
	MaxFetch int
	// MaxAge is how old a request may be that states no expiry.
	MaxAge time.Duration
}

// Create makes an invitation.
func (s *Service) Create(ctx context.Context, request api.InvitationRequest) (api.Invitation, error) {
	switch {
	case s.Self.URL == "":
		return api.Invitation{}, fault.Conflict("this node has no listener, so no one could answer; accept the other side's invitation instead")
	case request.Connection != nil && request.Transaction != nil:
		return api.Invitation{}, fault.Invalid("an invitation carries a connection or a transaction; attach the transaction to the connection")
	case request.Plain && request.To == "" && !request.Anyone:
		return api.Invitation{}, fault.Invalid("no trust check stands behind a plain answer, so --plain needs --to DID or an explicit --anyone")
	case request.To != "" && (request.Anyone || did.Validate(request.To) != nil):
		return api.Invitation{}, fault.Invalid("--to takes one DID, and excludes --anyone")
	}
	r, err := state.Write(ctx, s.DB, func(tx *state.Tx) (record, error) { return s.create(tx, request) })
	if err != nil {
		return api.Invitation{}, err
	}
	return s.view(ctx, r)
}

func (s *Service) create(tx *state.Tx, request api.InvitationRequest) (r record, err error) {
	lifetime := cmp.Or(request.ExpiresIn.Duration, connections.DefaultLifetime)
	r = record{From: s.Self.DID(), Invitation: api.Invitation{
		ID: uuid.NewString(), State: api.InvitationOpen, Goal: goalIntroduce, To: request.To, Plain: request.Plain,
		Created: tx.Now, Expires: tx.Now.Add(lifetime).Truncate(time.Second),
	}}
	switch {
	case request.Connection != nil:
		named, _ := peers.Find(tx, request.To)
		var c connections.Connection
		c, r.Request, err = s.Connections.Start(tx, peers.Peer{Form: named.Form}, r.ID, *request.Connection, r.Expires)
		r.Goal, r.Connection = oob.GoalConnect, c.ID
	case request.Transaction != nil:
		terms := *request.Transaction
		terms.ExpiresIn.Duration = min(cmp.Or(terms.ExpiresIn.Duration, lifetime), lifetime)
		if r.Request, err = s.Transactions.Offer(tx, r.ID, terms); err == nil {
			r.Goal, r.Transaction = goalOf(tap.KindOf(r.Request.Type)), r.Request.ID
		}
	}
	if err != nil {
		return r, err
	}
	put(tx, r)
	order.Put(tx, state.NewID(), r.ID, r.Expires.Add(keptFor))
	events.Append(tx, "invitation.created", r.Connection+r.Transaction, events.Data{"goal": r.Goal})
	return r, nil
}

func goalOf(kind tap.Kind) string {
	return map[tap.Kind]string{tap.KindConnect: oob.GoalConnect, tap.KindTransfer: oob.GoalTransfer, tap.KindPayment: oob.GoalPayment}[kind]
}

// encode returns the invitation's message. Its request is signed in the one
// form that every known reader verifies.
func (s *Service) encode(ctx context.Context, r record) ([]byte, error) {
	invitation := oob.Invitation{ID: r.ID, From: r.From, GoalCode: r.Goal, Goal: goals[r.Goal], Expires: r.Expires}
	if r.Request == nil {
		invitation.ServiceURL = s.Connections.Endpoint
	} else {
		var err error
		if invitation.Request, err = s.Packer.Pack(ctx, r.Request, didcomm.PackOptions{Dialect: didcomm.Signed}); err != nil {
			return nil, err
		}
	}
	m, err := invitation.Message()
	if err != nil {
		return nil, err
	}
	return m.MarshalJSON()
}

// view adds the URLs, which only an open invitation has.
func (s *Service) view(ctx context.Context, r record) (api.Invitation, error) {
	if r.State != api.InvitationOpen {
		return r.Invitation, nil
	}
	if r.Plain && strings.HasPrefix(r.From, "did:key:") {
		r.Warning = keyWarning
	}
	encoded, err := s.encode(ctx, r)
	r.URL, r.ShortURL = oob.URL(s.Self.URL+Path, encoded), oob.ShortURL(s.Self.URL+Path, r.ID)
	return r.Invitation, err
}

// Get returns one invitation.
func (s *Service) Get(ctx context.Context, id string) (api.Invitation, error) {
	r, err := state.Read(ctx, s.DB, func(tx *state.Tx) (record, error) { return s.Book.find(tx, id) })
	if err != nil {
		return api.Invitation{}, err
	}
	return s.view(ctx, r)
}

// List returns a page of invitations, without their URLs.
func (s *Service) List(ctx context.Context, paging api.Paging) (api.Page[api.Invitation], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Invitation], error) {
		ids, err := state.ListTemporary(tx, order, storage.Range{Reverse: true}, paging, state.AsIs)
		page := api.Page[api.Invitation]{Items: []api.Invitation{}, Next: ids.Next}
		for _, id := range ids.Items {
			if r, err := s.Book.find(tx, id); err == nil {
				page.Items = append(page.Items, r.Invitation)
			}
		}
		return page, err
	})
}

// Revoke withdraws an invitation that has not been used, and cancels its request.
func (s *Service) Revoke(ctx context.Context, id string) (api.Invitation, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Invitation, error) {
		r, err := s.Book.find(tx, id)
		if err != nil || r.State == api.InvitationRevoked {
			return r.Invitation, err
		}
		if r.State != api.InvitationOpen {
			return r.Invitation, fault.Conflict("cannot revoke: the invitation is %s", r.State)
		}
		if thread, ok := s.Router.Load(tx, "", r.Connection+r.Transaction); ok {
			thread.Common().Cancel("the invitation was revoked")
			thread.Common().Note(tx, string(tap.KindCancel), "")
			thread.Save(tx)
		}
		r.State = api.InvitationRevoked
		put(tx, r)
		events.Append(tx, "invitation.revoked", r.Connection+r.Transaction, nil)
		return r.Invitation, nil
	})
}
