package oob_test

import (
	"fmt"

	"github.com/peeragent/agentd/protocols/oob"
)

func ExampleParseLink() {
	// A short link holds no invitation, so the caller gets the address to fetch it from.
	message, shortURL, err := oob.ParseLink("https://bank.example/invite?_oobid=42")
	if err != nil {
		panic(err)
	}
	fmt.Println(message == nil, shortURL)
	// Output: true https://bank.example/invite?_oobid=42
}
