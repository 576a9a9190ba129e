package transactions

import (
	"fmt"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// takeAttachedPresentations records what the request that opens the thread presents.
func (r *record) takeAttachedPresentations(tx *state.Tx, from peers.Peer, o threads.Opening) {
	side := tap.Payer
	if r.Kind == tap.KindPayment {
		side = tap.Payee
	}
	h := threads.Hearing{From: from, Message: o.Message, At: tx.Now, Examined: o.Proof.Examined}
	tx.Check(r.takePresentations(tx, h, side))
}

// takePresentations records what a message from an agent of a side presents. It refuses
// only a message that is a presentation. Any other stands, with a flag.
func (r *record) takePresentations(tx *state.Tx, h threads.Hearing, side tap.Side) error {
	t, attached := r.Common(), tap.KindOf(h.Message.Type) != tap.KindPresentation
	presentations, err := tap.PresentationsIn(h.Message)
	if r.Erased || (len(presentations) == 0 && err == nil) {
		return nil
	}
	var found []api.PresentedIdentity
	for _, p := range presentations {
		for _, c := range p.Credentials {
			found = append(found, r.assess(h, side, p, c)...)
		}
	}
	if r.countPresented(api.PresentationReceived, h.From)+len(found) > mostPresented {
		err = fmt.Errorf("an agent may present %d credentials in one transaction", mostPresented)
	}
	switch {
	case err != nil && attached:
		t.Flag(tx, "an attached presentation was not read: "+wire.Clip(err.Error()))
		return nil
	case err != nil:
		return wire.Refuse(wire.CodeLimit, "%v", err)
	case h.Examined.Unencrypted:
		t.Flag(tx, "identity data arrived unencrypted, so others may have read it")
	}
	for _, p := range found {
		p.Attached = attached
		if p.Problem == problemForged {
			t.Flag(tx, "a presentation has a signature that does not verify")
		}
		r.keepPresented(tx, p)
		events.Append(tx, "identity.received", r.ID, events.Data{"peer": h.From.DID, "about": string(p.About)})
	}
	return nil
}

const problemForged = "its signature does not verify"

// assess returns what a credential says of each party. One about neither gives a single entry.
func (r *record) assess(h threads.Hearing, side tap.Side, p tap.Presentation, c tap.Credential) (found []api.PresentedIdentity) {
	names, terms := map[tap.Side][]string{}, r.terms()
	for _, subject := range c.Subjects {
		about := terms.About(subject, side)
		names[about] = append(names[about], subject.Names...)
	}
	for _, about := range []tap.Side{tap.Payer, tap.Payee, ""} {
		if _, described := names[about]; !described || (about == "" && found != nil) {
			continue
		}
		entry := api.PresentedIdentity{
			Presentation: api.Presentation{
				Direction: api.PresentationReceived, Agent: h.From.DID, Message: h.Message.ID, Time: h.At,
				About: about, Holder: p.Holder, Issuer: c.Issuer, Unencrypted: h.Examined.Unencrypted,
			},
			Names: names[about], Credential: []byte(c.Content), JWT: c.JWT,
		}
		entry.Verified, entry.Verification = verification(h, p, c)
		entry.Problem = problem(h, p, c, entry)
		found = append(found, entry)
	}
	return found
}

// forged reports whether there is a JWT whose signature failed, or was never looked at.
func forged(examined threads.Examined, token string) bool {
	return token != "" && examined.Of(token) != threads.Valid && examined.Of(token) != threads.Uncheckable
}

// verification says whether the issuer is proved to assert a credential, and by what.
func verification(h threads.Hearing, p tap.Presentation, c tap.Credential) (verified bool, how string) {
	const another = "not verified: the issuer is not the sender, and "
	signed := func(token string) bool { return token != "" && h.Examined.Of(token) == threads.Valid }
	switch {
	case forged(h.Examined, c.JWT):
		return false, "not verified: the credential's JWT is not signed by a key of its issuer's DID"
	case forged(h.Examined, p.JWT):
		return false, "not verified: the presentation's JWT is not signed by a key of its holder's DID"
	case signed(c.JWT):
		return true, "the credential's JWT is signed by a key of its issuer's DID"
	case h.From.Is(c.Issuer):
		return true, "the issuer is the proved sender of the message"
	case signed(p.JWT) && tap.SameID(p.Holder, c.Issuer):
		return true, "the issuer is the holder, and the presentation's JWT is signed by a key of that DID"
	case c.JWT != "":
		return false, another + "its DID does not resolve or the JWT's algorithm is not known here"
	case c.HasProof:
		return false, another + "the credential's embedded proof is of a kind that this node does not check"
	}
	return false, another + "the credential has no signature"
}

// problem says why a credential meets no policy, or is "".
func problem(h threads.Hearing, p tap.Presentation, c tap.Credential, entry api.PresentedIdentity) string {
	const skew = 5 * time.Minute
	switch {
	case forged(h.Examined, c.JWT) || forged(h.Examined, p.JWT):
		return problemForged
	case !entry.Verified: // TAIP-8 requires that of whoever relies on it.
		return "its issuer is not proved"
	case entry.About == "":
		return "it is about neither party"
	case len(entry.Names) == 0:
		return "it states no name"
	case tap.Time{Time: c.Expires}.Passed(h.At):
		return "it had expired"
	case c.Starts.After(h.At.Add(skew)):
		return "it was not valid yet"
	}
	return ""
}
