package postgres

import (
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/storage"
)

// longestPayload is under PostgreSQL's limit for a notification, with room for one more topic.
const longestPayload = 6000

// notify sends topics to the other processes if the transaction commits. A
// payload is the sender's origin and then topics, in base64url, between spaces.
func (s *Store) notify(batch *pgx.Batch, topics []string) {
	var payloads []string
	for _, topic := range topics {
		if len(topic) > storage.MaxKey {
			topic = storage.AnyTopic
		}
		if len(payloads) == 0 || len(payloads[len(payloads)-1]) > longestPayload {
			payloads = append(payloads, s.origin)
		}
		payloads[len(payloads)-1] += " " + b64.Encode([]byte(topic))
	}
	if payloads != nil {
		batch.Queue("SELECT pg_notify($1, payload) FROM unnest($2::text[]) AS payload", s.channel, payloads)
	}
}

// listen announces other processes' topics until ctx ends.
func (s *Store) listen(ctx context.Context, config *pgx.ConnConfig) {
	for ctx.Err() == nil {
		if conn, err := pgx.ConnectConfig(ctx, config.Copy()); err == nil {
			s.relay(ctx, conn)
			_ = conn.Close(ctx) // It has failed already.
		}
		select {
		case <-ctx.Done():
		case <-time.After(250 * time.Millisecond):
		}
	}
}

// relay announces what a connection hears, until it fails.
func (s *Store) relay(ctx context.Context, conn *pgx.Conn) {
	subscribe := func() bool {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_, err := conn.Exec(ctx, "LISTEN "+s.channel)
		return err == nil
	}
	alive := subscribe()
	for s.writer.Announce(storage.AnyTopic); alive; { // Anything may have happened while none was listening.
		quiet, cancel := context.WithTimeout(ctx, patience)
		heard, err := conn.WaitForNotification(quiet)
		if cancel(); err != nil {
			alive = subscribe() // Asking again shows whether the silence is the connection's.
			continue
		}
		if origin, topics, _ := strings.Cut(heard.Payload, " "); origin != s.origin {
			for encoded := range strings.FieldsSeq(topics) {
				topic, _ := b64.Decode(encoded)
				s.writer.Announce(string(topic))
			}
		}
	}
}
