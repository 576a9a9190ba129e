package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

func assetCommands() *cli.Command {
	show := table("No symbols.", "TYPE NAME ASSET FROM", func(a api.AssetSymbol) []any {
		if a.Shipped {
			return []any{a.Typed, a.Name, a.Asset, "agentd"}
		}
		return []any{a.Typed, a.Name, a.Asset, "you"}
	})
	return group("asset", "the symbols that stand for assets",
		remote("set SYMBOL CAIP19", "give an asset a symbol; yours win over the shipped ones", nil, one(show),
			func(c *call) request[api.AssetSymbol] {
				return with2((*client.Client).SetAsset, c.arg(0), parse[tap.Asset](c, "CAIP19", c.arg(1)))
			}),
		remote("remove SYMBOL", "remove a symbol of yours", nil, one(show), onArgument((*client.Client).RemoveAsset)),
		remote("list", "list symbols, and what to type for each", listFlags(), show, pages((*client.Client).Assets)),
	)
}

// typedAsset reads an asset's id, or a symbol, which is for the node to look up.
func (c *call) typedAsset(name, text string) tap.Asset {
	if text = strings.TrimSpace(text); text == "" || symbols.Typed(text) {
		return tap.Asset(text)
	}
	return parse[tap.Asset](c, "--"+name, text)
}

// assetWords is [call.words] that keeps "USDC on Ethereum" together.
func (c *call) assetWords(name string) []string {
	words := c.words(name)
	for i := 1; i < len(words)-1; i++ {
		if strings.EqualFold(words[i], "on") {
			words = slices.Replace(words, i-1, i+2, words[i-1]+"@"+words[i+1])
		}
	}
	return words
}

func (c *call) assets(name string) (list []tap.Asset) {
	for _, word := range c.assetWords(name) {
		list = append(list, c.typedAsset(name, word))
	}
	return list
}

// named returns an asset's name with its id, or the id alone if it has no name.
func named[T ~string](id T, name string) string {
	if name == "" || name == string(id) {
		return string(id)
	}
	return fmt.Sprintf("%s (%s)", name, id)
}

// grouped writes an amount for a person.
func grouped(amount any) string { return tap.Grouped(fmt.Sprint(amount)) }

func allowedAssets(c api.Connection) string {
	if c.Constraints.AllowedAssets == nil {
		return ""
	}
	names := []string{}
	for _, asset := range c.Constraints.AllowedAssets {
		names = append(names, named(asset, c.AssetNames[string(asset)]))
	}
	return allowed(names)
}
