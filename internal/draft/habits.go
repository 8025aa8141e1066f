package draft

const (
	// maxCommonKeys bounds what is fetched before anyone has asked for it.
	maxCommonKeys = 64
	// usualLead is how many more of a table's keys must have been found than
	// not, before that says something about the next.
	usualLead = 8
)

// Habits is what a site's last drafts read. It saves the next some wrong
// guesses, and never changes an outcome.
type Habits struct {
	read   map[Key]struct{}
	common []Span
	// usuallyFound are tables in which a key is seldom absent.
	usuallyFound map[string]bool
}

// Common returns the keys that two drafts in a row have read, such as the
// site's counters, for the next to [Draft.Learn] before any run.
func (h *Habits) Common() []Span { return h.common }

// Note takes in what a draft has read.
func (h *Habits) Note(d *Draft) {
	h.common, h.usuallyFound = nil, map[string]bool{}
	for key := range d.read {
		if _, before := h.read[key]; before && len(h.common) < maxCommonKeys {
			h.common = append(h.common, key.span())
		}
	}
	h.read = d.read
	for name, t := range d.tables {
		h.usuallyFound[name] = t.foundLead >= usualLead
	}
}
