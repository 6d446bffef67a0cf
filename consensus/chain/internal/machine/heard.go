package machine

import (
	"slices"
	"time"
)

// SourcesHeardAt returns when each source last gave a valid answer about its height, or the zero time.
func (m *Machine) SourcesHeardAt() []time.Time { return slices.Clone(m.follower.HeardAt()) }
