"""The target as a rigid body: its attitude, rate, inertia and centre of mass."""
