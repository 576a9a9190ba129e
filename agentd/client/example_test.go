package client_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func ExampleNew() {
	// This server stands in for the admin listener of a node that has no such transaction.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/problem+json")
		w.WriteHeader(http.StatusNotFound)
		fmt.Fprint(w, `{"status": 404, "code": "not_found", "detail": "no such transaction"}`)
	}))
	defer server.Close()

	node := client.New(server.URL, "an API key")
	defer node.Close()
	_, err := node.Transaction(context.Background(), "order-1")
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		fmt.Println(refusal.Status, refusal.Code)
	}
	// Output: 404 not_found
}
