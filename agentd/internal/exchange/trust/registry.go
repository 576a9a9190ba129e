// Package trust is the node's Trust Registry (APS sections 23.2.2 and 23.3):
// the issuers its operator trusts, what they attested and revoked, and the
// level of trust negotiated with each peer. There is no central server.
package trust

import (
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// selfID stands for this node wherever a table is keyed by peer id.
const selfID = "self"

var (
	attestations = state.NewMemo[attestation]("attestations") // subject id|hash
	issuers      = state.NewMemo[api.Issuer]("issuers")       // issuer id
)

type attestation struct {
	api.Attestation
	IssuerID string `json:"issuer_id"`
}

// A Catalog knows what this node offers its peers. Package capabilities implements it.
type Catalog interface {
	// Advertised lists the capabilities that the node's passport names.
	Advertised(tx *state.Tx) []aps.Capability
}

// A Registry assesses peers.
type Registry struct {
	DB       *state.DB
	Self     *identity.Self
	Resolver did.Resolver
	Log      *slog.Logger
	// HTTP fetches what peers publish, and MaxFetch bounds it.
	HTTP     *http.Client
	MaxFetch int
	Catalog  Catalog

	Thresholds aps.Thresholds
	// Required names the attestations without which a handshake is refused.
	Required []string
	// Staleness is the age of an issuer's revocation list past which its
	// attestations no longer reach beyond "invoke".
	Staleness time.Duration
	// BlockFor is how long an entry stays on the blacklist.
	BlockFor time.Duration
}

func (r *Registry) idOf(tx *state.Tx, id string) string {
	if r.Self.Get().Is(id) {
		return selfID
	}
	return peers.IDOf(tx, id)
}

// ceiling returns the highest tier that an issuer may vouch for, if it is trusted.
func ceiling(tx *state.Tx, issuerID string) (aps.Tier, bool) {
	if issuerID == selfID {
		return aps.MaxTier, true
	}
	issuer, ok := issuers.Peek(tx, issuerID)
	return issuer.MaxTier, ok
}

// Standing is this node's assessment of a peer. It is worked out afresh each
// time, so a change of trust takes effect on the very next message.
func (r *Registry) Standing(tx *state.Tx, peerID string) aps.Standing {
	return r.assess(tx, peerID, nil)
}

// assess tells note, if that is set, about each signal that it weighs.
func (r *Registry) assess(tx *state.Tx, peerID string, note func(signal string)) (standing aps.Standing) {
	var own *aps.Standing
	for _, key := range attestations.Keys(tx, state.Prefix(peerID), -1) {
		a, _ := attestations.Peek(tx, key)
		limit, counts, verdict := r.weigh(tx, &a)
		if note != nil {
			note(a.String() + " " + verdict)
		}
		if !counts {
			continue
		}
		standing = standing.Join(a.Standing.Capped(limit))
		if a.Local {
			own = new(a.Standing)
		}
	}
	return lessMarks(tx, peerID, standing, own, note)
}

// weigh returns the tier up to which an attestation counts, whether it does at all, and the same in words.
func (r *Registry) weigh(tx *state.Tx, a *attestation) (limit aps.Tier, counts bool, verdict string) {
	limit, trusted := ceiling(tx, a.IssuerID)
	switch {
	case !trusted:
		return 0, false, "does not count: its issuer is not trusted"
	case isRevoked(tx, a.IssuerID, a.Hash):
		return 0, false, "does not count: it is revoked"
	case discredited(tx, a.IssuerID, a.Issuer):
		return 0, false, "does not count: its issuer's key may be in other hands"
	case !a.Expires.IsZero() && !tx.Now.Before(a.Expires):
		return 0, false, "does not count: it expired"
	case r.stale(tx, *a):
		limit = min(limit, aps.Thresholds(nil).Of(aps.Invoke).Tier)
		age := api.Duration{Duration: r.Staleness}
		return limit, true, fmt.Sprintf("counts up to tier %d: its issuer's revocation list is older than %s", limit, age)
	case a.Standing.Tier > limit:
		return limit, true, fmt.Sprintf("counts up to its issuer's ceiling, tier %d", limit)
	}
	return limit, true, "counts"
}

// rounded keeps sums of scores from landing a hair under a threshold.
func rounded(score float64) float64 { return math.Round(score*1e6) / 1e6 }

func (a attestation) String() string {
	source := "an attestation by " + a.Issuer
	if a.Local {
		source = "the operator's own record"
	}
	score := "none"
	if a.Standing.Reputation != nil {
		score = fmt.Sprintf("%.3g", *a.Standing.Reputation)
	}
	return fmt.Sprintf("%s (tier %d, reputation %s, attestations %v)", source, a.Standing.Tier, score, a.Standing.Attestations)
}

func (r *Registry) stale(tx *state.Tx, a attestation) bool {
	if a.IssuerID == selfID {
		return false
	}
	list, _ := lists.Peek(tx, a.IssuerID)
	return min(tx.Now.Sub(a.Issued), tx.Now.Sub(list.Updated)) > r.Staleness
}

// Explain returns the trust between this node and a peer, signal by signal.
func (r *Registry) Explain(tx *state.Tx, peer peers.Peer) *api.Trust {
	t := &api.Trust{Signals: []string{}, Lacks: map[aps.Class][]string{}, PeerGrants: slices.Concat([]aps.Class{}, peer.Theirs.Operations)}
	t.Standing = r.assess(tx, peer.ID, func(signal string) { t.Signals = append(t.Signals, signal) })
	t.Grants = r.Thresholds.Granted(t.Standing)
	t.Effective = aps.Agree(aps.Offer{Operations: t.Grants}, peer.Theirs)
	for _, class := range aps.Classes() {
		if lacks := t.Standing.Lacks(r.Thresholds.Of(class)); lacks != nil {
			t.Lacks[class] = lacks
		}
	}
	return t
}
