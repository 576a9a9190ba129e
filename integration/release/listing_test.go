package release

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A listing is all that a node's API shows: the JSON of each path.
type listing map[string]any

// unstored matches the values that describe the running process, or are made afresh for each answer.
var unstored = regexp.MustCompile(`^(` + strings.Join([]string{
	`/v1/status\.version`,
	`/v1/discovery`, // It asks the peers.
	`/v1/peers.*\.session`,
	`/v1/(transactions|connections).*\.delivery`,
	`/v1/outbox.*\.problem`,
}, "|") + `)$`)

// advancing matches the counters that rise by themselves, and must never fall.
var advancing = regexp.MustCompile(`^/v1/webhooks.*\.delivered$`)

// listing reads each JSON route of the node's own OpenAPI document, and each listed record's routes.
func (n node) listing() listing {
	n.t.Helper()
	all := listing{}
	paths := n.openAPI().Paths
	for _, path := range slices.Sorted(maps.Keys(paths)) { // A list sorts before its records.
		get := paths[path]["get"]
		if _, isJSON := get.Responses["200"].Content["application/json"]; !isJSON {
			continue
		}
		list, rest, ofRecord := strings.Cut(path, "/{id}")
		if !ofRecord {
			all[path] = n.read(path)
			continue
		}
		page, _ := all[list].(map[string]any)
		items, _ := page["items"].([]any)
		for _, item := range items {
			record := list + "/" + url.PathEscape(identity(item)) + rest
			if status, _ := n.get(record); status == http.StatusOK { // Not every connection has a consent page.
				all[record] = n.read(record)
			}
		}
	}
	return all
}

// read returns the JSON at a path. A list has the items of all its pages.
func (n node) read(path string) any {
	n.t.Helper()
	status, body := n.get(path)
	if status != http.StatusOK {
		n.t.Fatalf("GET %s: %d %s", path, status, body)
	}
	value := decode(string(body))
	if page, _ := value.(map[string]any); page["items"] != nil && page["next"] != nil {
		list, _, _ := strings.Cut(path, "?")
		rest := n.read(list + "?cursor=" + url.QueryEscape(page["next"].(string))).(map[string]any)
		more, _ := rest["items"].([]any)
		return map[string]any{"items": append(page["items"].([]any), more...)}
	}
	return value
}

func decode(text string) (value any) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		panic(err)
	}
	return value
}

// stillLists fails the test for each value of an earlier listing that the node lacks or has changed.
func (n node) stillLists(earlier listing) {
	n.t.Helper()
	Contains(n.t, earlier["/v1/transactions"], "settled")
	for _, path := range slices.Sorted(maps.Keys(earlier)) {
		for _, loss := range losses(path, earlier[path], n.read(path)) {
			n.t.Error(loss)
		}
	}
}

// identity returns what names an item of a list, or "" if only its place does.
func identity(item any) string {
	record, _ := item.(map[string]any)
	return fmt.Sprint(cmp.Or[any](record["id"], record["did"], record["seq"], ""))
}

// losses describes what is in was and not in is. An object may gain members, and a route's list may gain items.
func losses(at string, was, is any) (lost []string) {
	if unstored.MatchString(at) {
		return nil
	}
	switch was := was.(type) {
	case map[string]any:
		if is, ok := is.(map[string]any); ok {
			for name, value := range was {
				lost = append(lost, losses(at+"."+name, value, is[name])...)
			}
			return lost
		}
	case []any:
		if is, ok := is.([]any); ok && (len(is) == len(was) || strings.HasSuffix(at, ".items")) {
			for i, item := range was {
				lost = append(lost, losses(fmt.Sprintf("%s[%d]", at, i), item, counterpart(item, i, is))...)
			}
			return lost
		}
	case json.Number:
		is, ok := is.(json.Number)
		rose := ok && advancing.MatchString(at) && Must(is.Int64()) > Must(was.Int64())
		if was == is || rose {
			return nil
		}
	default:
		if was == is {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s was %v, and is %v", at, was, is)}
}

// counterpart returns the item of list that stands for one that was at an index, or nil.
func counterpart(item any, index int, list []any) any {
	same := func(other any) bool { return identity(other) == identity(item) }
	if index < len(list) && same(list[index]) {
		return list[index]
	}
	if moved := slices.IndexFunc(list, same); moved >= 0 && identity(item) != "" {
		return list[moved]
	}
	return nil
}

func TestLossesAreNoticed(t *testing.T) {
	was := decode(`{"items": [{"id": "a", "amount": "1", "history": [1]}]}`)
	for is, want := range map[string]int{
		`{"items": [{"id": "b"}, {"id": "a", "amount": "1", "history": [1], "new": 1}]}`: 0,
		`{"items": []}`: 1,
		`{"items": [{"id": "a", "history": [1]}]}`:                   1,
		`{"items": [{"id": "a", "amount": 1, "history": [1]}]}`:      1,
		`{"items": [{"id": "a", "amount": "2", "history": [1, 1]}]}`: 2,
	} {
		if lost := losses("/v1/transactions", was, decode(is)); len(lost) != want {
			t.Errorf("%s: got %q, want %d losses", is, lost, want)
		}
	}
}
