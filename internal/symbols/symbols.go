// Package symbols lets an operator's input hold symbols where the wire holds only
// the ids of assets. It resolves none: the node does that, from its own table.
package symbols

import (
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/currency"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

// recentCurrencies are the ISO 4217 codes that package currency may lack.
var recentCurrencies = strings.Fields("MRU SLE UYW VED VES XAD XCG ZWG")

// IsCurrency reports whether text is an ISO 4217 code, in either case.
func IsCurrency(text string) bool {
	_, err := currency.ParseISO(text)
	return err == nil || slices.Contains(recentCurrencies, strings.ToUpper(text))
}

// Typed reports whether text is meant as a symbol, and not as an id that may be mistyped.
func Typed(text string) bool {
	const longest = 80
	symbol, _, _ := strings.Cut(strings.ReplaceAll(strings.TrimSpace(text), " ", "@"), "@")
	return symbol != "" && len(text) <= longest && !strings.ContainsAny(symbol, ":/")
}

// Allowed is the option under which an asset decodes from a symbol too, also in a price or in constraints.
var Allowed = json.WithUnmarshalers(json.JoinUnmarshalers(
	json.UnmarshalFunc(asset), json.UnmarshalFunc(price), json.UnmarshalFunc(constraints),
))

func asset(data []byte, a *tap.Asset) error {
	var text string
	if strictjson.Decode(data, &text) == nil && Typed(text) {
		*a = tap.Asset(text)
		return nil
	}
	return strictjson.Decode(data, a)
}

func price(data []byte, p *tap.Price) error {
	type unchecked tap.Price
	var typed unchecked
	var target any = &typed
	if data[0] == '"' {
		target = &typed.Unit
	}
	if strictjson.Decode(data, target) == nil && Typed(typed.Unit) {
		*p = tap.Price(typed)
		return nil
	}
	return strictjson.Decode(data, p)
}

// constraints lets an allowed beneficiary's id be a peer's name, which has no colon.
// The wire's rules are applied with an IRI standing in for each name.
func constraints(data []byte, c *tap.Constraints) error {
	const member = "allowedBeneficiaries"
	var members map[string]jsontext.Value
	var parties []tap.Party
	if strictjson.Decode(data, &members) != nil || strictjson.Decode(members[member], &parties) != nil {
		return withSymbols(data, c)
	}
	names := map[int]string{}
	for i, party := range parties {
		if party.ID != "" && !strings.Contains(party.ID, ":") {
			names[i], parties[i].ID = party.ID, "urn:agentd:name"
		}
	}
	if len(names) == 0 {
		return withSymbols(data, c)
	}
	var err error
	if members[member], err = strictjson.Marshal(parties); err != nil {
		return err
	}
	if data, err = strictjson.Marshal(members); err != nil {
		return err
	}
	if err := withSymbols(data, c); err != nil {
		return err
	}
	for i, name := range names {
		c.AllowedBeneficiaries[i].ID = name
	}
	return nil
}

// withSymbols reads the allowed assets apart from the rest, which is read as on the wire.
func withSymbols(data []byte, c *tap.Constraints) error {
	const name = "allowedAssets"
	var members map[string]jsontext.Value
	var list []jsontext.Value
	if strictjson.Decode(data, &members) != nil || strictjson.Decode(members[name], &list) != nil || len(list) == 0 {
		return c.UnmarshalJSON(data)
	}
	members[name] = jsontext.Value("[]")
	rest, err := strictjson.Marshal(members)
	if err != nil {
		return err
	}
	if err := c.UnmarshalJSON(rest); err != nil {
		return err
	}
	c.AllowedAssets = make([]tap.Asset, len(list))
	for i, item := range list {
		if item.Kind() != '"' {
			return fmt.Errorf("%s.%d must be an asset's id or symbol", name, i)
		}
		if err := asset(item, &c.AllowedAssets[i]); err != nil {
			return fmt.Errorf("%s.%d: %w", name, i, err)
		}
	}
	return nil
}
