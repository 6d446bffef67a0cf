package rpc

import "time"

const MaxHeld = maxHeld

func (s *Server) SetPatience(patience time.Duration) { s.patience = patience }

func (s *Server) SetMaxBehind(blocks int64) { s.maxBehind = blocks }

// Occupy takes room as responses on their way would.
func (s *Server) Occupy(size int64) bool { return s.room.TryAcquire(size) }

func (s *Server) Subscribers() int {
	s.subscribers.mu.Lock()
	defer s.subscribers.mu.Unlock()
	return s.subscribers.count
}
