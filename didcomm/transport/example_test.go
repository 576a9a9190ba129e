package transport_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/peeragent/agentd/didcomm/transport"
)

func ExampleClient_Post() {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusAccepted)
	}))
	defer server.Close()

	// A client reaches loopback only if its guard allows that.
	sender := transport.NewClient(transport.ClientOptions{Guard: transport.Guard{Loopback: true}, MaxSize: 1 << 20})
	defer sender.Close()
	reply, err := sender.Post(context.Background(), server.URL, "application/didcomm-encrypted+json", []byte("{}"))
	if err != nil {
		panic(err)
	}
	fmt.Println(reply.Status)
	// Output: 202
}
