package api

import "github.com/peeragent/agentd/protocols/tap"

// A PeerBrief says who a peer is to this node, and who it says it is.
type PeerBrief struct {
	// Trust is one of the Trust constants.
	Trust string `json:"trust,omitempty" enum:"trusted,limited,untrusted,plain,blocked"`
	// Label is the operator's name for the peer.
	Label string `json:"label,omitempty"`
	// Claimed is the name that the peer gives itself, which proves nothing.
	Claimed string `json:"claimed,omitempty"`
	// Borrows is the name of another peer, if the claim imitates one.
	Borrows string `json:"borrows,omitempty"`
}

// The values of [PeerBrief.Trust].
const (
	TrustTrusted   = "trusted" // It may transact.
	TrustLimited   = "limited" // Someone vouches for it, but for less than that.
	TrustUntrusted = "untrusted"
	TrustPlain     = "plain" // It does not speak APS, so no trust check applies.
	TrustBlocked   = "blocked"
)

// ShortIDLength is the length of a short id.
const ShortIDLength = 8

// ShortID returns the end of a connection's, transaction's, invitation's or policy's
// id. That part is random, and a route takes it in place of the id.
func ShortID(id string) string { return id[max(0, len(id)-ShortIDLength):] }

// An AssetSymbol is a row of a node's table of symbols.
type AssetSymbol struct {
	Symbol string    `json:"symbol" maxLength:"64"`
	Asset  tap.Asset `json:"asset"`
	// Name is how the asset is shown, as in "USDC on Ethereum".
	Name string `json:"name,omitempty" readOnly:"true"`
	// Typed is the shortest text that selects it, as in "USDC@ethereum".
	Typed string `json:"typed,omitempty" readOnly:"true"`
	// Shipped is set unless the operator added the row.
	Shipped bool `json:"shipped,omitzero" readOnly:"true"`
}
