package web

import (
	"crypto/tls"
	"errors"
	"net/http"
	"strings"
)

// TLSFailed reports whether a request failed in its TLS handshake.
func TLSFailed(err error) bool {
	// crypto/tls gives most of its errors no type, and all of them this prefix.
	return err != nil && (strings.Contains(err.Error(), "tls: ") || notTLS(err))
}

// SpokeTLS reports whether a request failed at a server that does speak TLS, so
// that the fault lies in its certificate or its version.
func SpokeTLS(err error) bool { return TLSFailed(err) && !notTLS(err) }

func notTLS(err error) bool {
	_, otherProtocol := errors.AsType[tls.RecordHeaderError](err)
	return otherProtocol || errors.Is(err, http.ErrSchemeMismatch)
}
