package state

import "context"

type preconditionKey struct{}

// WithPrecondition makes each update under ctx begin with check, and fail if that does.
// It lets a caller act on a record only as long as it is what the caller saw.
func WithPrecondition(ctx context.Context, check func(*Tx) error) context.Context {
	return context.WithValue(ctx, preconditionKey{}, check)
}

// checked returns fn behind the precondition of ctx, if there is one.
func checked(ctx context.Context, fn func(*Tx) error) func(*Tx) error {
	check, ok := ctx.Value(preconditionKey{}).(func(*Tx) error)
	if !ok {
		return fn
	}
	return func(tx *Tx) error {
		if err := check(tx); err != nil {
			return err
		}
		return fn(tx)
	}
}
