"""The checkpoint, and the journal of answers by which a run resumes."""
