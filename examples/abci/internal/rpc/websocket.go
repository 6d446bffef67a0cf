package rpc

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/cometbft/cometbft/libs/pubsub"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

const (
	// maxBehind is by how many blocks a subscriber may trail the node.
	maxBehind = 1000
	// farewell is how long the server tries to tell a subscriber why it is dropped.
	farewell = 100 * time.Millisecond
)

var errSlow = errors.New("slow client")

// subscribers guards the subscriptions of all sessions.
type subscribers struct {
	mu sync.Mutex
	// count is the number of sessions that have a subscription.
	count int
}

// A session is one WebSocket. Each of its subscriptions reads the archive at the pace of the client,
// so nothing is queued for it, and nobody waits for it.
type session struct {
	server *Server
	ctx    context.Context
	hangUp context.CancelFunc
	// ends has the function that ends each subscription, by its query.
	ends map[string]context.CancelFunc
}

// serveWebSocket gives each connection routes of its own. CometBFT tells clients apart by their
// addresses, which on a Unix socket are all the same.
func (s *Server) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	client := &session{server: s, ends: make(map[string]context.CancelFunc)}
	client.ctx, client.hangUp = context.WithCancel(r.Context())
	jsonrpc.NewWebsocketManager(s.routes(client),
		jsonrpc.ReadLimit(s.maxBodyBytes()),
		jsonrpc.WriteChanCapacity(1), // a response may be a whole block
		jsonrpc.WriteWait(s.patience+farewell),
	).WebsocketHandler(hijacker{w, client.ctx}, r)
	client.hangUp()
	_, _ = client.unsubscribeAll(nil)
}

// A hijacker closes the connection when ctx ends. Neither net/http nor CometBFT can close a WebSocket.
type hijacker struct {
	http.ResponseWriter
	ctx context.Context
}

func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffer, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err == nil {
		context.AfterFunc(h.ctx, func() { _ = conn.Close() })
	}
	return conn, buffer, err
}

func (c *session) subscribe(call *rpctypes.Context, text string) (*ctypes.ResultSubscribe, error) {
	q, err := parseQuery(text)
	if err != nil {
		return nil, fmt.Errorf("failed to parse query: %w", err)
	}
	all, limits := &c.server.subscribers, c.server.Limits
	all.mu.Lock()
	defer all.mu.Unlock()
	switch {
	case c.ctx.Err() != nil:
		return nil, c.ctx.Err()
	case len(c.ends) == 0 && all.count >= limits.MaxSubscriptionClients:
		return nil, fmt.Errorf("max_subscription_clients %d reached", limits.MaxSubscriptionClients)
	case len(c.ends) >= limits.MaxSubscriptionsPerClient:
		return nil, fmt.Errorf("max_subscriptions_per_client %d reached", limits.MaxSubscriptionsPerClient)
	case c.ends[q.String()] != nil:
		return nil, pubsub.ErrAlreadySubscribed
	case len(c.ends) == 0:
		all.count++
	}
	ctx, end := context.WithCancel(c.ctx)
	c.ends[q.String()] = end
	go c.feed(ctx, subscription{call, text, q}, c.server.Archive.Visible().Last)
	return &ctypes.ResultSubscribe{}, nil
}

func (c *session) unsubscribe(_ *rpctypes.Context, text string) (*ctypes.ResultUnsubscribe, error) {
	q, err := parseQuery(text)
	if err != nil {
		return nil, fmt.Errorf("failed to parse query: %w", err)
	}
	return c.end(func(name string) bool { return name == q.String() })
}

func (c *session) unsubscribeAll(*rpctypes.Context) (*ctypes.ResultUnsubscribe, error) {
	return c.end(func(string) bool { return true })
}

func (c *session) end(chosen func(query string) bool) (*ctypes.ResultUnsubscribe, error) {
	all := &c.server.subscribers
	all.mu.Lock()
	defer all.mu.Unlock()
	before := len(c.ends)
	for name, end := range c.ends {
		if chosen(name) {
			end()
			delete(c.ends, name)
		}
	}
	if len(c.ends) == before {
		return nil, pubsub.ErrSubscriptionNotFound
	}
	if len(c.ends) == 0 {
		all.count--
	}
	return &ctypes.ResultUnsubscribe{}, nil
}

type subscription struct {
	call  *rpctypes.Context
	text  string
	query *query.Query
}

// feed sends the events of the blocks after a height. If it cannot send all, it hangs up: a client
// that has missed events must notice.
func (c *session) feed(ctx context.Context, to subscription, height int64) {
	var err error
	for err == nil {
		height, err = c.server.nextBlock(ctx, height)
		if err == nil {
			err = c.server.sendEvents(ctx, to, height)
		}
	}
	if ctx.Err() != nil {
		return
	}
	c.server.Logger.Debug("dropped a subscriber", "address", to.call.RemoteAddr(), "error", err)
	last, cancel := context.WithTimeout(ctx, farewell)
	defer cancel()
	reason := rpctypes.RPCServerError(to.call.JSONReq.ID, fmt.Errorf("subscription was canceled (reason: %w)", err))
	_ = to.call.WSConn.WriteRPCResponse(last, reason)
	_ = lifecycle.Pause(c.ctx, farewell)
	c.hangUp()
}

// nextBlock waits for the block after a height. If no block was visible yet, it returns the newest of the blocks that
// become visible together once the node has started.
func (s *Server) nextBlock(ctx context.Context, height int64) (int64, error) {
	if err := s.Archive.Await(ctx, height+1); err != nil {
		return 0, err
	}
	last := s.Archive.Visible().Last
	switch {
	case height == 0:
		return last, nil
	case last-height > s.maxBehind:
		return 0, errSlow
	}
	return height + 1, nil
}

func (s *Server) sendEvents(ctx context.Context, to subscription, height int64) error {
	events, err := s.eventsOf(height)
	if err != nil {
		return err
	}
	for _, e := range events {
		matches, err := e.matches(to.query)
		if matches {
			err = s.send(ctx, to, e)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (s *Server) send(ctx context.Context, to subscription, e event) error {
	result, err := e.result(to.text)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience)
	defer cancel()
	response := rpctypes.RPCResponse{JSONRPC: "2.0", ID: to.call.JSONReq.ID, Result: result}
	if ctx.Err() != nil || to.call.WSConn.WriteRPCResponse(ctx, response) != nil {
		return errSlow
	}
	return nil
}
