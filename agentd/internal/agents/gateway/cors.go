package gateway

import (
	"net/http"
	"slices"
	"strings"
)

const (
	allowOrigin   = "Access-Control-Allow-Origin"
	exposeHeaders = "Access-Control-Expose-Headers"
)

// crossOrigin lets the pages of some origins read what next answers. They cannot send cookies.
func crossOrigin(origins []string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Add("Vary", "Origin")
		origin := r.Header.Get("Origin")
		if slices.Contains(origins, "*") {
			origin = "*"
		}
		if slices.ContainsFunc(origins, func(listed string) bool { return strings.EqualFold(listed, origin) }) {
			w.Header().Set(allowOrigin, origin)
			w.Header().Set(exposeHeaders, "WWW-Authenticate, A2A-Version, A2A-Extensions, X-A2A-Extensions")
		}
		next.ServeHTTP(w, r)
	})
}

// preflight answers a browser's question, behind [crossOrigin]. Any header is allowed, since a card may name any for its key.
func preflight(method string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if header := w.Header(); header.Get(allowOrigin) != "" {
			header.Set("Access-Control-Allow-Methods", method)
			header["Access-Control-Allow-Headers"] = r.Header.Values("Access-Control-Request-Headers")
			header.Set("Access-Control-Max-Age", "600")
		}
		w.WriteHeader(http.StatusNoContent)
	})
}
