// Command a2ago is an A2A agent and its caller, both on the Go SDK. It prints the agent's
// address, reads a gateway's address and a token, and prints what its calls there come to.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/a2aproject/a2a-go/a2a"
	"github.com/a2aproject/a2a-go/a2aclient"
	"github.com/a2aproject/a2a-go/a2aclient/agentcard"
	"github.com/a2aproject/a2a-go/a2asrv"
	"github.com/a2aproject/a2a-go/a2asrv/eventqueue"
)

type estimator struct{}

func (estimator) Execute(ctx context.Context, call *a2asrv.RequestContext, queue eventqueue.Queue) error {
	done := a2a.NewStatusUpdateEvent(call, a2a.TaskStateCompleted, nil)
	done.Final = true
	return errors.Join(queue.Write(ctx, a2a.NewSubmittedTask(call, call.Message)), queue.Write(ctx, done))
}

func (estimator) Cancel(context.Context, *a2asrv.RequestContext, eventqueue.Queue) error {
	return a2a.ErrTaskNotCancelable
}

// bearer sends a token with every request.
type bearer string

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(r)
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func estimate(project string) *a2a.MessageSendParams {
	data := map[string]any{"projectId": project, "e": 1, "E": 2}
	return &a2a.MessageSendParams{Message: a2a.NewMessage(a2a.MessageRoleUser, a2a.DataPart{Data: data})}
}

func main() {
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()
	mux.Handle("/rpc", a2asrv.NewJSONRPCHandler(a2asrv.NewHandler(estimator{})))
	mux.Handle(a2asrv.WellKnownAgentCardPath, a2asrv.NewStaticAgentCardHandler(&a2a.AgentCard{
		Name: "Estimator", URL: server.URL + "/rpc", PreferredTransport: a2a.TransportProtocolJSONRPC, ProtocolVersion: "0.3.0",
		Capabilities:    a2a.AgentCapabilities{Streaming: true},
		SecuritySchemes: a2a.NamedSecuritySchemes{"jwt": a2a.HTTPAuthSecurityScheme{Scheme: "bearer"}},
		Security:        []a2a.SecurityRequirements{{"jwt": {"taco:task:estimate"}}},
	}))
	fmt.Println(server.URL)

	var gateway, token string
	must(fmt.Scan(&gateway, &token))
	ctx := context.Background()
	card := must(agentcard.DefaultResolver.Resolve(ctx, gateway))
	client := must(a2aclient.NewFromCard(ctx, card, a2aclient.WithJSONRPCTransport(&http.Client{Transport: bearer(token)})))
	fmt.Println("card:", card.URL)

	sent := must(client.SendMessage(ctx, estimate("P1")))
	fmt.Println("sent:", must(client.GetTask(ctx, &a2a.TaskQueryParams{ID: sent.TaskInfo().TaskID})).Status.State)
	var streamed a2a.TaskID
	for event, err := range client.SendStreamingMessage(ctx, estimate("P1")) {
		streamed = must(event, err).TaskInfo().TaskID
	}
	fmt.Println("streamed:", must(client.GetTask(ctx, &a2a.TaskQueryParams{ID: streamed})).Status.State)

	_, err := client.SendMessage(ctx, estimate("P2"))
	fmt.Println("another project:", err)
	_, err = client.GetTask(ctx, &a2a.TaskQueryParams{ID: "unknown"})
	fmt.Println("get, not found:", errors.Is(err, a2a.ErrTaskNotFound))
	for _, err := range client.ResubscribeToTask(ctx, &a2a.TaskIDParams{ID: "unknown"}) {
		fmt.Println("resubscribe, not found:", errors.Is(err, a2a.ErrTaskNotFound))
	}
}
