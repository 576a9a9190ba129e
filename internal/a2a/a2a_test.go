package a2a_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/taco"
)

func FuzzCardAndRequest(f *testing.F) {
	f.Add([]byte(`{"name":"a","url":"https://a.example","securitySchemes":{"k":{"type":"apiKey"}},"security":[{"k":["taco:task:x"]}],"signatures":[{"protected":"e30"}]}`))
	f.Add([]byte(`{"name":"a","supportedInterfaces":[{"url":"https://a.example"}],"securityRequirements":[{"schemes":{"k":{"list":[]}}}],"skills":[{"tags":[]}]}`))
	f.Add([]byte(`{"method":"SendMessage","params":{"message":{"task_id":"t","metadata":{"taskType":"x"}}},"result":{"task":{"id":"t"}}}`))
	f.Add([]byte("taco:project:P-1:read"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := a2a.ParseRequest(data); err == nil && slices.Contains(r.Tasks, "") {
			t.Fatal("an empty task id")
		}
		if scope, err := taco.Parse(string(data)); err == nil && !strings.HasPrefix(string(data), "taco:"+scope.Dimension+":"+scope.Value) {
			t.Fatalf("%q was read as %v", data, scope)
		}
		a2a.TaskOfPush(data)
		a2a.TaskOfResponse(data)
		card, err := a2a.ParseCard(data)
		if err != nil {
			return
		}
		if _, err := card.Verify(func(string) (jose.JSONWebKeySet, error) { return jose.JSONWebKeySet{}, nil }); err == nil {
			t.Fatal("a card verified with no key")
		}
		if moved, err := card.At("https://proxy.example"); err == nil && (!reflect.DeepEqual(moved.Schemes, card.Schemes) || !reflect.DeepEqual(moved.Requirements, card.Requirements)) {
			t.Fatal("a proxy changed the security declarations")
		}
	})
}
