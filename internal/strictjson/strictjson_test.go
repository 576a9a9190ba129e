package strictjson

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func wide(extra string) string {
	var members []string
	for i := range 100 {
		members = append(members, fmt.Sprintf(`"k%d":1`, i))
	}
	return "{" + strings.Join(members, ",") + extra + "}"
}

var cases = map[string]bool{
	`{"amount":"1","to":{"amount":"2"}}`: true,
	`[{"a":1},{"a":2}]`:                  true,
	`{"a":{"b":1},"b":2}`:                true,
	wide(""):                             true,
	strings.Repeat("[", 64) + strings.Repeat("]", 64): true,
	strings.Repeat("[", 65) + strings.Repeat("]", 65): false,
	`{"amount":"1","amount":"2"}`:                     false,
	`{"amount":"1","Amount":"2"}`:                     false,
	`{"amount":"1","\u0061mount":"2"}`:                false,
	`{"asset":"1","aſſet":"2"}`:                       false,
	`{"a":{"x":1},"A":2}`:                             false,
	wide(`,"K3":2`):                                   false,
	"{\"a\":\"\xff\"}":                                false,
	`{} {}`:                                           false,
	`{"a":`:                                           false,
	`{1:2}`:                                           false,
	`[}`:                                              false,
	``:                                                false,
}

func TestCheck(t *testing.T) {
	for input, want := range cases {
		if err := Check([]byte(input), DefaultDepth); (err == nil) != want {
			t.Errorf("Check(%.60q) = %v, want accepted = %v", input, err, want)
		}
	}
}

func TestNamesMatchExactly(t *testing.T) {
	var v struct {
		Amount string `json:"amount"`
	}
	if err := Unmarshal([]byte(`{"AMOUNT":"5"}`), &v); err != nil || v.Amount != "" {
		t.Fatalf("got %q, %v", v.Amount, err)
	}
}

func FuzzCheck(f *testing.F) {
	for input := range cases {
		f.Add([]byte(input))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if Check(data, DefaultDepth) == nil && !json.Valid(data) {
			t.Fatalf("accepted invalid JSON %q", data)
		}
	})
}
