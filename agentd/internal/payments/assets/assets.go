// Package assets is this node's table of symbols for assets. A symbol is turned
// into an id before anything is stored or sent, and no peer has a say in the table.
package assets

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

// The operator's entries are one record, since every view of a transaction reads them.
var table = state.NewMemo[[]entry]("asset_symbols")

const listKey = "all"

// An entry is the only one with its symbol on its chain.
type entry struct {
	Symbol string    `json:"symbol"`
	Asset  tap.Asset `json:"asset"`
}

func (e entry) chain() string { return cmp.Or(chainNames[e.Asset.Chain()], e.Asset.Chain()) }

func (e entry) name() string { return e.Symbol + " on " + e.chain() }

// qualified returns the one word that selects the entry whatever others there are.
func (e entry) qualified() string {
	return e.Symbol + "@" + cmp.Or(strings.ToLower(chainNames[e.Asset.Chain()]), e.Asset.Chain())
}

// replaces reports whether two entries have one symbol on one chain.
func (e entry) replaces(other entry) bool {
	return strings.EqualFold(e.Symbol, other.Symbol) && e.Asset.Chain() == other.Asset.Chain()
}

// selected returns the entries that text could mean: SYMBOL, SYMBOL@CHAIN or "SYMBOL on CHAIN".
func selected(entries []entry, text string) (found []entry) {
	symbol, chain, hasChain := strings.Cut(strings.TrimSpace(text), "@")
	if words := strings.Fields(text); len(words) == 3 && strings.EqualFold(words[1], "on") {
		symbol, chain, hasChain = words[0], words[2], true
	}
	for _, e := range entries {
		onChain := !hasChain || strings.EqualFold(chain, e.chain()) || chain == e.Asset.Chain()
		if onChain && strings.EqualFold(symbol, e.Symbol) {
			found = append(found, e)
		}
	}
	return found
}

// meant is [selected] from the operator's entries or, if none of those fits, from the shipped.
func meant(own []entry, text string) []entry {
	if found := selected(own, text); found != nil {
		return found
	}
	return selected(shipped, text)
}

func ambiguous(text string, entries []entry) error {
	var choices []string
	for _, e := range entries {
		choices = append(choices, fmt.Sprintf("%s (%s)", e.qualified(), e.Asset))
	}
	return fault.Ambiguous("%q is on more than one chain; type one of %s", text, strings.Join(choices, ", "))
}

// Resolve returns the asset that an operator means by an id or a symbol.
func Resolve(tx *state.Tx, text string) (tap.Asset, error) {
	asset, err := tap.ParseAsset(text)
	if err == nil {
		return asset, nil
	}
	own, _ := table.Peek(tx, listKey)
	switch found := meant(own, text); {
	case len(found) == 1:
		return found[0].Asset, nil
	case len(found) > 1:
		return "", ambiguous(text, found)
	case symbols.IsCurrency(text):
		return "", fault.Invalid("%q is a currency, and no asset's symbol; as an asset it is iso4217:%s",
			text, strings.ToUpper(text))
	case !symbols.Typed(text):
		return "", fault.Invalid("%v", err)
	}
	return "", fault.Invalid("%.80q is not an asset: use a symbol from `agentd asset list`, "+
		"or a CAIP-19 id such as eip155:1/slip44:60", text)
}

// ResolveUnit is [Resolve] where a currency's code is allowed too. That is returned as it is.
func ResolveUnit(tx *state.Tx, text string) (string, error) {
	own, _ := table.Peek(tx, listKey)
	if _, err := tap.ParseUnit(text); err == nil && meant(own, text) == nil {
		return text, nil
	}
	if symbols.IsCurrency(text) {
		return strings.ToUpper(text), nil
	}
	asset, err := Resolve(tx, text)
	return string(asset), err
}

// ResolveTerms returns terms with ids in place of their symbols.
func ResolveTerms(tx *state.Tx, terms api.TransactionTerms) (_ api.TransactionTerms, err error) {
	if terms.Asset != "" {
		if terms.Asset, err = Resolve(tx, string(terms.Asset)); err != nil {
			return terms, err
		}
	}
	terms.SupportedAssets, terms.Prices = slices.Clone(terms.SupportedAssets), slices.Clone(terms.Prices)
	for i, asset := range terms.SupportedAssets {
		if terms.SupportedAssets[i], err = Resolve(tx, string(asset)); err != nil {
			return terms, err
		}
	}
	for i, price := range terms.Prices {
		if terms.Prices[i].Unit, err = ResolveUnit(tx, price.Unit); err != nil {
			return terms, err
		}
	}
	return terms, nil
}

// shippedByID has the shipped entries by their assets' canonical ids.
var shippedByID = func() map[string]entry {
	byID := map[string]entry{}
	for _, e := range shipped {
		byID[e.Asset.Canonical()] = e
	}
	return byID
}()

// Name returns how a unit is shown: as in "USDC on Ethereum", or else as it is.
// [Resolve] leads from every name back to its asset.
func Name(tx *state.Tx, unit string) string {
	if !strings.Contains(unit, "/") {
		return unit
	}
	own, _ := table.Peek(tx, listKey)
	if i := slices.IndexFunc(own, func(e entry) bool { return e.Asset.Same(tap.Asset(unit)) }); i >= 0 {
		return own[i].name()
	}
	if e, ok := shippedByID[tap.Asset(unit).Canonical()]; ok && !slices.ContainsFunc(own, e.replaces) {
		return e.name()
	}
	return unit
}

// Typed returns the shortest word that means a unit and no other: as in BTC or USDC@base, or else its id.
func Typed(tx *state.Tx, unit string) string {
	name := Name(tx, unit)
	if name == unit {
		return unit
	}
	own, _ := table.Peek(tx, listKey)
	if found := meant(own, name); len(found) == 1 {
		return view(own, found[0]).Typed
	}
	return unit
}

// Names returns the names of those assets that have one, by id. It is nil if none has.
func Names(tx *state.Tx, list []tap.Asset) (names map[string]string) {
	for _, asset := range list {
		if name := Name(tx, string(asset)); name != string(asset) {
			if names == nil {
				names = map[string]string{}
			}
			names[string(asset)] = name
		}
	}
	return names
}
