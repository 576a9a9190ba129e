package aps_test

import (
	"fmt"

	"github.com/peeragent/agentd/protocols/aps"
)

func ExampleCanonical() {
	canonical, err := aps.Canonical(map[string]int{"b": 2, "a": 1})
	if err != nil {
		panic(err)
	}
	fmt.Println(string(canonical))
	// Output: {"a":1,"b":2}
}
