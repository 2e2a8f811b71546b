"""How far the noise may have moved a fit: its intervals and corner plants."""
