// Package web fetches documents of bounded size.
package web

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/peeragent/agentd/internal/textfile"
)

// Get returns the body at a URL, which must answer 200 within ten seconds.
// headers are names and values in turn.
func Get(ctx context.Context, client *http.Client, url string, limit int, headers ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[len(pair)-1])
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %d", url, response.StatusCode)
	}
	return textfile.ReadAll(response.Body, limit)
}
