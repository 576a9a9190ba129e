package tap

import (
	"fmt"
	"regexp"
	"strings"
)

var chainTransaction = regexp.MustCompile(`^` + chainPattern + `[:/][-.%:/_a-zA-Z0-9]+$`)

// A SettlementID names a transaction on a chain, as CAIP-220 does, or is a bank's reference.
type SettlementID string

// UnmarshalText reads either. Only a payment to a bank may have a reference; see [SettlementID.Check].
func (s *SettlementID) UnmarshalText(text []byte) error {
	unprintable := func(r rune) bool { return r < ' ' || r > '~' }
	if len(text) == 0 || len(text) > 256 || strings.ContainsFunc(string(text), unprintable) {
		return SettlementID(text).notOnChain()
	}
	*s = SettlementID(text)
	return nil
}

// Check fails unless the id is empty, names a transaction on a chain, or is of a payment to a bank.
func (s SettlementID) Check(toBank bool) error {
	if s == "" || toBank || chainTransaction.MatchString(string(s)) {
		return nil
	}
	return s.notOnChain()
}

func (s SettlementID) notOnChain() error {
	return fmt.Errorf("%.80q is not a settlement id: name the chain and the transaction, as in eip155:1:tx/0x…", string(s))
}

// IsBank reports whether the address is a payto URI.
func (a Address) IsBank() bool { return a.isPayto() }

// settlementID also takes the placeholder that tap-rs makes up, which names nothing.
func (v *validation) settlementID(id SettlementID, toBank bool) {
	if err := id.Check(toBank); err != nil && !strings.HasPrefix(string(id), "settle_") {
		v.fail("settlementId:", err.Error())
	}
}

// looksLikeHash reports whether the id is a chain's transaction that lacks its chain.
func (s SettlementID) looksLikeHash() bool { return strings.HasPrefix(string(s), "0x") }

// Fits reports whether the id could be of a payment in an asset: it is on the
// asset's chain, or one of the two names no chain.
func (s SettlementID) Fits(asset Asset) bool {
	if !chainTransaction.MatchString(string(s)) || !strings.Contains(string(asset), "/") {
		return true
	}
	return strings.HasPrefix(string(s), asset.Chain()+":") || strings.HasPrefix(string(s), asset.Chain()+"/")
}
