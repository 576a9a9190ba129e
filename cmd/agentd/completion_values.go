package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/iso"
)

// values returns the candidates for a flag such as "--state", or for an argument such as "ID".
// placeholder is what the help calls its value.
func (l *commandLine) values(ctx context.Context, typed, name, placeholder string) (list []candidate, files bool) {
	group, _, _ := strings.Cut(l.path, " ")
	for _, key := range []string{l.path + " " + name, group + " " + name, name} {
		if words, ok := choices[key]; ok {
			return candidates(words()...), false
		}
		if source, ok := sources[key]; ok {
			return l.fromNode(ctx, typed, source), false
		}
	}
	return nil, strings.Contains(placeholder, "FILE") || slices.Contains([]string{"JWKS", "CSV", "DIR"}, placeholder)
}

func oneOf(words string) func() []string { return func() []string { return strings.Fields(words) } }

var scopes = oneOf("read tx:send decide connect invoke identity admin")

// choices are the values of flags and arguments, by their name alone or after a group's or a command's.
var choices = map[string]func() []string{
	"--about":             oneOf("originator beneficiary"),
	"--carriers":          oneOf("websocket http"),
	"--category-purpose":  iso.CategoryPurposes,
	"--category-purposes": iso.CategoryPurposes,
	"--currency":          iso.Currencies,
	"--decimal":           oneOf("point comma"),
	"--encoding":          oneOf("big5 euc-jp euc-kr gb18030 gbk shift_jis windows-1250 windows-1251 windows-1252 windows-1256"),
	"--dialect":           oneOf("standard veramo aries compact signed"),
	"--form":              oneOf("published draft"),
	"--goal":              oneOf("connect transfer payment none"),
	"--purpose":           iso.Purposes,
	"--purposes":          iso.Purposes,
	"--role":              oneOf("requester authorizer agent"),
	"CURRENCY":            iso.Currencies,
	"abuse --type":        oneOf("rate_limit_evasion spam credential_stuffing capability_abuse"),
	"apikey --scopes":     scopes,
	"agent --scopes":      scopes,
	"completion SHELL":    oneOf("bash zsh fish"),
	"connection --state":  func() []string { return connectionStates },
	"dispute --type":      oneOf("output_quality resource_overuse capability_violation non_delivery"),
	"events --type":       api.EventTypes,
	"init --did":          oneOf("key peer web"),
	"peer trust --for":    oneOf("read invoke delegate transact admin"),
	"policy KIND":         oneOf("presentation purpose authorization relationship"),
	"tx --state":          func() []string { return transactionStates },
	"tx agent add --role": oneOf(""),
	"tx party ROLE":       oneOf("originator beneficiary"),
	"webhook --types":     api.EventTypes,
	"agent add NAME":      oneOf(""),
	"apikey create NAME":  oneOf(""),
	"peer add DID":        oneOf(""),
}

// A source asks the node for candidates, of which typed is the start.
type source func(ctx context.Context, node *client.Client, typed string) []candidate

// sources are like [choices], for values that are the node's records.
var sources = map[string]source{
	"DID":                      peerSource,
	"PEER":                     peerSource,
	"--peer":                   peerSource,
	"--to":                     peerSource,
	"--beneficiary":            peerSource,
	"--beneficiaries":          peerSource,
	"--originator":             peerSource,
	"invite --for":             peerSource,
	"connection request --for": peerSource,
	"--connection":             connectionSource,
	"connection ID":            connectionSource,
	"tx ID":                    transactionSource,
	"customer ID":              customerSource,
	"--customer":               customerSource,
	"invite ID":                listed((*client.Client).Invitations, func(i api.Invitation) candidate { return candidate{i.ID, string(i.State)} }),
	"policy ID":                listed((*client.Client).Policies, func(p api.Policy) candidate { return candidate{p.ID, string(p.Kind)} }),
	"webhook ID":               listed((*client.Client).Webhooks, func(w api.Webhook) candidate { return candidate{w.ID, join(w.Types)} }),
	"apikey NAME":              listed((*client.Client).APIKeys, func(k api.Key) candidate { return candidate{k.Name, join(k.Scopes)} }),
	"agent ID":                 listed((*client.Client).Agents, func(a api.Agent) candidate { return candidate{a.ID, a.Name} }),
	"dispute ID":               listed((*client.Client).Disputes, func(d api.Dispute) candidate { return candidate{d.ID, d.State} }),
	"outbox ID":                listed((*client.Client).DeadLetters, func(q api.Queued) candidate { return candidate{word: q.ID} }),
	"ASSET":                    assetSource,
	"--asset":                  assetSource,
	"--assets":                 assetSource,
	"--supported-assets":       assetSource,
	"asset remove SYMBOL":      ownSymbolSource,
	"rate remove ASSET":        listed((*client.Client).Rates, func(r api.Rate) candidate { return candidate{word: r.Asset} }),
}

var customerSource = listed((*client.Client).Customers, func(c api.Customer) candidate { return candidate{c.ID, c.Name} })

// newest is the page of a list that is offered.
var newest = api.Paging{Limit: 200}

// fromNode offers nothing if the node does not answer at once.
func (l *commandLine) fromNode(ctx context.Context, typed string, from source) []candidate {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	home := cmp.Or(l.home, os.Getenv("AGENTD_HOME"))
	node, err := clientFor(homeOrDefault(home), home != "")
	if err != nil {
		return nil
	}
	defer node.Close()
	return from(ctx, node, typed)
}

func listed[T any](list func(*client.Client, context.Context, api.Paging) (api.Page[T], error), offer func(T) candidate) source {
	return func(ctx context.Context, node *client.Client, _ string) (offered []candidate) {
		page, _ := list(node, ctx, newest)
		for _, item := range page.Items {
			offered = append(offered, offer(item))
		}
		return offered
	}
}

// peerSource offers the names that the operator gave, and never one that a peer claims.
func peerSource(ctx context.Context, node *client.Client, typed string) (offered []candidate) {
	page, _ := node.Peers(ctx, newest)
	for _, peer := range page.Items {
		offered = append(offered, shorter(typed, peer.Label, peer.DID, ""))
	}
	return offered
}

// assetSource offers each symbol in its shortest form, or with its chain or as an id if the user has begun that.
func assetSource(ctx context.Context, node *client.Client, typed string) (offered []candidate) {
	page, _ := node.Assets(ctx, newest)
	for _, a := range page.Items {
		symbol := a.Typed
		if strings.Contains(typed, "@") && !strings.Contains(symbol, "@") {
			symbol = strings.Replace(a.Name, " on ", "@", 1)
		}
		offered = append(offered, shorter(typed, symbol, onlyOnceBegun(typed, string(a.Asset)), a.Name))
	}
	return offered
}

// onlyOnceBegun returns an id if typed has its first colon, so that "e" completes to ETH and not to every eip155 id.
func onlyOnceBegun(typed, id string) string {
	if strings.Contains(typed, ":") {
		return id
	}
	return ""
}

var ownSymbolSource = listed((*client.Client).Assets, func(a api.AssetSymbol) candidate {
	if a.Shipped {
		return candidate{}
	}
	return candidate{a.Typed, a.Name}
})

func connectionSource(ctx context.Context, node *client.Client, typed string) (offered []candidate) {
	page, _ := node.Connections(ctx, api.ThreadFilter{Paging: newest})
	for _, c := range page.Items {
		offered = append(offered, shorter(typed, c.ShortID, c.ID, fmt.Sprintf("%s, for %s", c.State, brief(c.Principal.ID))))
	}
	return offered
}

func transactionSource(ctx context.Context, node *client.Client, typed string) (offered []candidate) {
	page, _ := node.Transactions(ctx, api.ThreadFilter{Paging: newest})
	for _, t := range page.Items {
		offered = append(offered, shorter(typed, t.ShortID, t.ID, fmt.Sprintf("%s, %s %s", t.State, t.Amount, cmp.Or(t.AssetName, t.Unit()))))
	}
	return offered
}

// shorter offers a record by its short name, unless it has none or the user has begun its id.
func shorter(typed, short, id, about string) candidate {
	if short != "" && strings.HasPrefix(strings.ToLower(short), strings.ToLower(typed)) {
		return candidate{short, about}
	}
	return candidate{id, about}
}
