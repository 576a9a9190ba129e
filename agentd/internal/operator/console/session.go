package console

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/operator/apikeys"
	"github.com/peeragent/agentd/internal/b64"
)

const (
	linkLifetime    = 10 * time.Minute
	sessionLifetime = 12 * time.Hour
)

// Both map the hash of a secret to the name of the caller who asked for the link.
const (
	links    state.Temporary[string] = "console_links"
	sessions state.Temporary[string] = "console_sessions"
)

var errSignedOut = fault.New(http.StatusUnauthorized, "unauthorized", "run `agentd console` and open the link that it prints; each link works once, for ten minutes")

// callerNamed returns the rights that a session has now: those of the key behind it.
func callerNamed(tx *state.Tx, name string) access.Caller {
	caller := apikeys.Caller(tx, name)
	if name == access.OperatorName {
		caller = access.Caller{Name: name, Scopes: []string{string(access.Admin)}}
	}
	return caller
}

// Link returns a link that gives one browser the caller's own rights.
func (c *Console) Link(ctx context.Context) (api.SignIn, error) {
	secret, name := rand.Text(), access.CallerOf(ctx).Name
	return state.Write(ctx, c.Events.DB, func(tx *state.Tx) (api.SignIn, error) {
		if callerNamed(tx, name).Name == "" {
			return api.SignIn{}, fault.New(http.StatusForbidden, "forbidden", "only the operator or an API key can open the console")
		}
		link := api.SignIn{URL: c.URL + Path + "sign-in/" + secret, Expires: tx.Now.Add(linkLifetime)}
		links.Put(tx, state.Hash(secret), name, link.Expires)
		events.Append(tx, "console.link_created", "", nil)
		return link, nil
	})
}

// cookie has a name of this node's own, since cookies do not tell ports apart.
func (c *Console) cookie(value string) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // Secure follows the URL.
		Name: fmt.Sprintf("agentd-%.6x", c.Wallet.MAC("console cookie", nil)), Value: value, Path: Path,
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(c.URL, "https:"),
	}
}

func (c *Console) signIn(w http.ResponseWriter, r *http.Request) {
	link, session := state.Hash(r.PathValue("secret")), rand.Text()
	if err := c.Events.DB.Update(r.Context(), func(tx *state.Tx) error {
		name, ok := links.Get(tx, link)
		if !ok {
			return errSignedOut
		}
		links.Delete(tx, link)
		sessions.Put(tx, state.Hash(session), name, tx.Now.Add(sessionLifetime))
		tx.As(name, func() { events.Append(tx, "console.opened", "", nil) })
		return nil
	}); err != nil {
		templates.Fail(w, c.site(), "This link no longer works", err)
		return
	}
	http.SetCookie(w, c.cookie(session))
	http.Redirect(w, r, Path, http.StatusSeeOther)
}

func (c *Console) signOut(r *http.Request) (string, error) {
	return Path, c.Events.DB.Update(r.Context(), func(tx *state.Tx) error {
		sessions.Delete(tx, state.Hash(c.session(r)))
		staffSessions.Delete(tx, state.Hash(c.session(r)))
		events.Append(tx, "console.closed", "", nil)
		return nil
	})
}

func (c *Console) session(r *http.Request) string {
	cookie, err := r.Cookie(c.cookie("").Name)
	if err != nil {
		return ""
	}
	return cookie.Value
}

func (c *Console) caller(r *http.Request) (access.Caller, error) {
	return state.Read(r.Context(), c.Events.DB, func(tx *state.Tx) (access.Caller, error) {
		member, _ := staffSessions.Get(tx, state.Hash(c.session(r)))
		if caller := c.Staff.caller(member); caller.Name != "" {
			return caller, nil
		}
		name, _ := sessions.Get(tx, state.Hash(c.session(r)))
		caller := callerNamed(tx, name)
		if caller.Name == "" {
			return caller, errSignedOut
		}
		caller.Name = "console:" + caller.Name
		return caller, nil
	})
}

func (c *Console) formToken(r *http.Request) string {
	return b64.Encode(c.Wallet.MAC("console form", []byte(c.session(r))))
}

// guard lets through a signed-in caller with a scope, and a form only from the console's own pages.
func (c *Console) guard(scope access.Scope, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		caller, err := c.caller(r)
		if errors.Is(err, errSignedOut) {
			c.askToSignIn(w, r)
			return
		}
		if err != nil {
			templates.Fail(w, c.site(), "Sign in", err)
			return
		}
		r = r.WithContext(access.WithCaller(r.Context(), caller))
		r.Body = http.MaxBytesReader(w, r.Body, 256<<10)
		if err = access.Require(r.Context(), scope); r.Method == http.MethodPost && !hmac.Equal([]byte(r.PostFormValue("form")), []byte(c.formToken(r))) {
			err = fault.New(http.StatusForbidden, "forbidden", "the form did not come from this session; load the page again")
		}
		if err != nil {
			c.fail(w, r, err)
			return
		}
		next(w, r)
	}
}

// ownHost refuses other names for this address, which a page elsewhere could get by DNS rebinding.
func (c *Console) ownHost(next http.Handler) http.Handler {
	own, _ := url.Parse(c.URL)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if host := (&url.URL{Host: r.Host}).Hostname(); !access.Loopback(host) && !strings.EqualFold(host, own.Hostname()) {
			http.Error(w, "The console is not served under this name; set console_url in agentd.toml.", http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}
