package transactions

import (
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	// presented keeps what each of a record's Presentations holds.
	presented state.Table[state.Sealed[api.PresentedIdentity]] = "presented" // id|number

	// mostPresented bounds the credentials that one agent shows in a transaction, or is shown.
	mostPresented = 4 * tap.MaxCredentials
)

// A disclosure is a message with a party's identity data that was queued for a peer, and not refused.
type disclosure struct {
	PeerID  string   `json:"peer_id"`
	Side    tap.Side `json:"side"`
	Message string   `json:"message"`
}

// present sends one agent, and no other, the identity of the customer who is the party
// on a side. Whether that is allowed is for its caller to check. If it fails, it has done nothing.
func (s *Service) present(tx *state.Tx, r *record, to peers.Peer, side tap.Side) error {
	attachment, err := s.disclose(tx, r, to, side)
	if err != nil {
		return err
	}
	t := r.Common()
	m := t.Compose(tx, &tap.Reply{Kind: tap.KindPresentation})
	m.Type, m.Body, m.Attachments = tap.TypePresentation, jsontext.Value("{}"), []didcomm.Attachment{attachment}
	t.Note(tx, string(tap.KindPresentation), m.ID)
	if to.ID == t.PeerID {
		t.Tell(tx, m, threads.Memo{})
	} else {
		t.Copy(tx, *m, to)
	}
	r.noteDisclosure(tx, to.ID, m)
	return nil
}

// attachIdentity puts the identity of the party that this node acts for in its request.
func (s *Service) attachIdentity(tx *state.Tx, r *record, to peers.Peer, request *didcomm.Message) error {
	if to.ID == "" {
		return fault.Invalid("whoever has an invitation can read it, so it cannot carry identity data; " +
			"run `agentd tx present` once it is accepted")
	}
	side := tap.Payer
	if r.Kind == tap.KindPayment {
		side = tap.Payee
	}
	attachment, err := s.disclose(tx, r, to, side)
	if err != nil {
		return err
	}
	request.Attachments = append(request.Attachments, attachment)
	r.noteDisclosure(tx, to.ID, request)
	return nil
}

// disclose returns the presentation of the party on a side, if there is one and it can go to a peer.
func (s *Service) disclose(tx *state.Tx, r *record, to peers.Peer, side tap.Side) (none didcomm.Attachment, _ error) {
	party, role := r.Party(side)
	switch {
	case to.ID == "":
		return none, fault.Conflict("the transaction has no peer yet to present to")
	case to.Unencrypted():
		return none, fault.Conflict("messages to %.200s are not encrypted, and identity data is never sent so", to.DID)
	case to.Doubted():
		return none, fault.Conflict("%.200s is revoked or contested; see `agentd peer line`", to.DID)
	case party.ID == "":
		return none, fault.Conflict("the transaction names no %s, so there is no one to present", role)
	case r.countPresented(api.PresentationMade, to) >= mostPresented:
		return none, fault.Conflict("an agent is sent %d presentations in one transaction at most", mostPresented)
	}
	customer, known := customers.Find(tx, party.ID)
	if !known {
		return none, fault.Conflict("the %s is not a customer here; add them with `agentd customer set ID --ivms101 FILE`", role)
	}
	identity, has := customer.Identity(tx)
	if !has {
		return none, fault.Conflict("the customer who is the %s has no identity data; give it with --ivms101 FILE", role)
	}
	person, err := strictjson.Marshal(identity)
	if err != nil {
		return none, err
	}
	return tap.Disclosure{Issuer: s.Trust.Self.DID(), Party: party.ID, Side: side, Person: person, Issued: tx.Now}.Attachment()
}

// noteDisclosure records what a message of this node's presents to a peer, if anything.
func (r *record) noteDisclosure(tx *state.Tx, peerID string, m *didcomm.Message) {
	presentations, err := tap.PresentationsIn(m)
	if !tx.Check(err) {
		return
	}
	to := peers.DIDOf(tx, peerID)
	for _, p := range presentations {
		for _, c := range p.Credentials {
			subject := c.Subjects[0]
			r.keepPresented(tx, api.PresentedIdentity{
				Presentation: api.Presentation{
					Direction: api.PresentationMade, Agent: to, Message: m.ID, Time: outbox.Stated(m),
					Attached: tap.KindOf(m.Type) != tap.KindPresentation, About: subject.Side,
					Holder: p.Holder, Issuer: c.Issuer, Verified: true, Verification: "this node is the issuer",
				},
				Names: subject.Names, Credential: []byte(c.Content),
			})
			r.Disclosures = append(r.Disclosures, disclosure{PeerID: peerID, Side: subject.Side, Message: m.ID})
			events.Append(tx, "identity.disclosed", r.ID, events.Data{"peer": to, "about": string(subject.Side)})
		}
	}
}

// keepPresented lists a presentation in the record, and seals its data beside that.
func (r *record) keepPresented(tx *state.Tx, p api.PresentedIdentity) {
	key := presentedKey(r.ID, len(r.Presentations))
	presented.Put(tx, key, state.Seal(tx, "presented "+key, p))
	listed := p.Presentation
	listed.Holder, listed.Issuer = onlyDID(p.Holder), onlyDID(p.Issuer)
	r.Presentations = append(r.Presentations, listed)
	r.Common().HoldIdentity(tx)
}

func presentedKey(id string, number int) string { return state.Key(id, fmt.Sprintf("%04d", number)) }

// onlyDID leaves out any other id, which may be a person's address.
func onlyDID(id string) string {
	if len(id) > did.MaxLength || did.Validate(id) != nil {
		return ""
	}
	return id
}

// presentedData returns the presentations whose identity data is still kept.
func (r *record) presentedData(tx *state.Tx) (list []api.PresentedIdentity) {
	for i, listed := range r.Presentations {
		key := presentedKey(r.ID, i)
		if sealed, kept := presented.Get(tx, key); kept {
			p := sealed.Open(tx, "presented "+key)
			p.Problem = listed.Problem
			list = append(list, p)
		}
	}
	return list
}

func (r *record) countPresented(direction string, agent peers.Peer) (count int) {
	for _, p := range r.Presentations {
		if p.Direction == direction && agent.Is(p.Agent) {
			count++
		}
	}
	return count
}

// presentedTo reports whether a peer was sent the identity of the party on a side, and has not refused it.
func (r *record) presentedTo(peerID string, side tap.Side) bool {
	return slices.ContainsFunc(r.Disclosures, func(d disclosure) bool { return d.PeerID == peerID && d.Side == side })
}

// presentedBy reports whether an agent that is selects has given usable identity data about the party on a side.
func (r *record) presentedBy(is func(did string) bool, side tap.Side) bool {
	return slices.ContainsFunc(r.Presentations, func(p api.Presentation) bool {
		return p.Direction == api.PresentationReceived && p.About == side && p.Problem == "" && is(p.Agent)
	})
}

// Undisclosed implements [threads.IdentityKeeper]. A refused request is left to the router.
func (l *loaded) Undisclosed(peerID, messageID string) bool {
	i := slices.IndexFunc(l.Disclosures, func(d disclosure) bool {
		return d.PeerID == peerID && strings.EqualFold(d.Message, messageID)
	})
	if i < 0 || strings.EqualFold(messageID, l.ThreadID) {
		return false
	}
	for j, p := range l.Presentations {
		if p.Direction == api.PresentationMade && p.Message == l.Disclosures[i].Message {
			l.Presentations[j].Problem = "the agent did not take it"
		}
	}
	l.Disclosures = slices.Delete(l.Disclosures, i, i+1)
	return true
}
