package peers

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

const (
	// Path is where a node serves its [Directory.Handler].
	Path = "/peers"
	// callTime limits a call, and the body of a request.
	callTime = 5 * time.Second
	// maxUpload is how many announcements a caller may send. It is small enough that all callers may send that many at
	// once.
	maxUpload = 32
)

// A greeting is the answer to GET /peers.
type greeting struct {
	Chain crypto.Digest `json:"chain"`
	// Key is the node's own, or zero. Nothing proves it.
	Key crypto.PublicKey `json:"key"`
	// Caller is the host from which the request came.
	Caller netip.Addr `json:"caller"`
	// Summary is a digest of the announcements. They are left out if the request's "have" is the same digest.
	Summary       crypto.Digest  `json:"summary"`
	Announcements []announcement `json:"announcements,omitempty"`
}

func summarize(list []announcement) crypto.Digest {
	var signatures []byte
	for _, a := range list {
		signatures = append(signatures, a.Signature[:]...)
	}
	return crypto.Hash("odontoceti abci addresses", signatures)
}

// current returns the announcements that the node passes on.
func (d *Directory) current() []announcement {
	validators := d.config.Validators()
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.book.of(validators)
}

func (d *Directory) learn(list []announcement) error {
	validators := d.config.Validators()
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.book.learn(list, validators)
}

// Handler answers other nodes' calls at [Path]: GET with a greeting, and POST takes announcements.
func (d *Directory) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+Path, d.greet)
	mux.HandleFunc("POST "+Path, d.takeUpload)
	return mux
}

func (d *Directory) greet(w http.ResponseWriter, r *http.Request) {
	caller, _ := netip.ParseAddrPort(r.RemoteAddr)
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		d.mu.Lock()
		d.calledAt = local.AddrPort().Addr()
		d.mu.Unlock()
	}
	list := d.current()
	g := greeting{Chain: d.config.Chain, Key: d.key, Caller: caller.Addr(), Summary: summarize(list)}
	if r.URL.Query().Get("have") != g.Summary.String() {
		g.Announcements = list
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(g) // the caller has gone
}

func (d *Directory) takeUpload(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(callTime))
	var list []announcement
	err := decodeAtMost(r.Body, maxUpload, &list)
	if err == nil {
		err = d.learn(list)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
	}
}

// decodeAtMost reads a greeting or a list. It counts the commas first, since an empty announcement takes far more memory than text.
func decodeAtMost[T greeting | []announcement](body io.Reader, count int, into *T) error {
	limit := count * announcementBytes
	text, err := io.ReadAll(io.LimitReader(body, int64(limit)+1))
	const commasOfEach = 4
	switch {
	case err != nil:
		return err
	case len(text) > limit || bytes.Count(text, []byte(",")) > commasOfEach*(count+1):
		return errors.New("there are too many announcements")
	}
	return json.Unmarshal(text, into)
}

// call exchanges announcements with a contact, and records whether that has worked.
func (d *Directory) call(ctx context.Context, c *contact) {
	d.mu.Lock()
	address := c.address
	d.mu.Unlock()
	patience, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	g, reached, err := d.exchange(patience, address)

	d.mu.Lock()
	defer d.mu.Unlock()
	c.calling = false
	if ctx.Err() != nil || c.address != address {
		return
	}
	c.reached = netip.AddrPort{}
	switch {
	case err != nil && c.configured() && !c.complained: // That a validator is out of reach is the transport's to tell.
		c.complained = true
		d.config.Logger.Warn("a peer does not answer", "address", address, "error", fmt.Sprintf("%.300v", err))
	case err != nil:
	case d.config.Signer != nil && g.Key == d.key: // A list of peers may have the node itself.
	default:
		if c.complained {
			d.config.Logger.Info("a peer answers", "address", address)
		}
		c.complained = false
		c.reached = reached
		c.claims = g.Key
		c.sees = g.Caller
		d.sources.assign(d.answering(), time.Now())
	}
}

var errOtherChain = errors.New("it has another genesis")

// exchange makes its requests on one connection, so a host's name cannot lead the second elsewhere.
func (d *Directory) exchange(ctx context.Context, address string) (g greeting, reached netip.AddrPort, err error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return g, reached, err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	line := newLine(conn)
	have := summarize(d.current())
	err = line.ask(ctx, http.MethodGet, "?have="+have.String(), nil, func(body io.Reader) error { return decodeAtMost(body, maxAnnouncements, &g) })
	switch {
	case err != nil:
		return g, reached, fmt.Errorf("it is no Odontoceti node, or is not ready: %w", err)
	case g.Chain != d.config.Chain:
		return g, reached, errOtherChain
	case g.Summary == have:
		return g, line.remote, nil
	}
	if err := d.learn(g.Announcements); err != nil {
		return g, reached, err
	}
	if news := d.newsFor(g); len(news) > 0 {
		body, _ := json.Marshal(news)                     // of types that always encode
		_ = line.ask(ctx, http.MethodPost, "", body, nil) // the next call tries again
	}
	return g, line.remote, nil
}

// newsFor returns some of the announcements that the sender of a greeting lacks. They are chosen at random, because the
// sender may refuse some, and those must not block the rest.
func (d *Directory) newsFor(g greeting) []announcement {
	theirs := make(map[crypto.PublicKey]announcement)
	for _, a := range g.Announcements {
		theirs[a.Key] = a
	}
	news := slices.DeleteFunc(d.current(), func(a announcement) bool { return !a.replaces(theirs[a.Key]) })
	rand.Shuffle(len(news), func(i, j int) { news[i], news[j] = news[j], news[i] })
	return news[:min(len(news), maxUpload)]
}
